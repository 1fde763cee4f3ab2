#pragma once

#include <Eigen/Core>
#include <optional>

namespace glomap_ext {

// A row for each match: x and y in the first image, then in the second.
using PixelMatches = Eigen::Array<float, Eigen::Dynamic, 4>;

// A robust F of rank 2 with second^T F first = 0. Matches that leave it open, as those of a plane
// or of a camera at rest do, get one of the matrices that fit them.
std::optional<Eigen::Matrix3d> FitFundamental(const PixelMatches& matches, double max_error);

// Squared distances from the epipolar geometry.
Eigen::ArrayXf SquaredSampsonErrors(const Eigen::Matrix3d& fundamental,
                                    const PixelMatches& matches);

}  // namespace glomap_ext
