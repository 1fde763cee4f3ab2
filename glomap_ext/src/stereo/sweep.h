#pragma once

#include <Eigen/Core>
#include <span>

#include "tracking/sampling.h"

namespace glomap_ext {

// Pixel (x, y) of the reference, at inverse depth w, lies at `from_reference` * (x, y, 1, w).
struct SourceView {
  GreyImage image;  // black where there is no scene
  Eigen::Matrix<float, 3, 4> from_reference;
};

// Fills `costs` (height, width, depths) with how unlike the sources show the window around each
// pixel at each inverse depth, from 0 to 1. Those come in eights. `noise` is a variance of grey
// levels.
void SweepPlanes(const GreyImage& reference, std::span<const SourceView> sources,
                 std::span<const float> inverse_depths, float noise, float* costs);

}  // namespace glomap_ext
