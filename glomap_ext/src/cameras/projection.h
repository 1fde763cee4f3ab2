#pragma once

#include <Eigen/Core>
#include <optional>

#include "cameras/lens.h"
#include "cameras/radial.h"

namespace glomap_ext {

// Where a lens shows a point: in focal lengths from the principal point, before any stretch.
struct Projection {
  bool is_seen = false;
  Eigen::Vector2d xy = {0, 0};
  Eigen::Matrix<double, 2, 3> d_point = Eigen::Matrix<double, 2, 3>::Zero();
  // By the terms of distortion; the other columns are zero.
  Eigen::Matrix<double, 2, Lens::kSize> d_lens = Eigen::Matrix<double, 2, Lens::kSize>::Zero();
};

Projection Project(const Lens& lens, const Eigen::Vector3d& point);

// Its `d_point` alone, which is far quicker. None if the point is not seen.
std::optional<Eigen::Matrix<double, 2, 3>> ProjectionByPoint(const Lens& lens,
                                                             const Eigen::Vector3d& point);

// Of any family but the equirectangular one.
Radial RadialOf(const Lens& lens, double across2, double z);

}  // namespace glomap_ext
