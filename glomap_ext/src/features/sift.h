#pragma once

#include <cstdint>
#include <vector>

#include "features/scale_space.h"

namespace glomap_ext {

struct SiftFeature {
  Eigen::Vector2f center;
  float sigma;
  float angle;  // radians from x towards y
  Eigen::Matrix<std::uint8_t, 128, 1> descriptor;
};

// SIFT (Lowe 2004), the strongest first. Patches are resampled on a fixed grid, which is several
// times faster than visiting their pixels. `min_contrast` is in grey levels.
std::vector<SiftFeature> ExtractSift(const FloatImage& picture, const std::uint8_t* mask,
                                     int max_features, float min_contrast);

}  // namespace glomap_ext
