#pragma once

#include <Eigen/Core>
#include <vector>

#include "tracking/pyramid.h"

namespace glomap_ext {

// Coarse motion from one frame to the next, by inverse search (Kroeger et al. 2016) on a grid of
// patches. It only has to bring patch alignment near its answer.
class Flow {
 public:
  // Goes down to the first level of at most `max_pixels`. The pyramids have the same layout.
  // `floor` is as in AlignPatch.
  Flow(const Pyramid& from, const Pyramid& to, int max_pixels, float floor);

  // Carries a warp along, in pixels of level 0.
  PatchWarp Advect(const PatchWarp& warp) const;

 private:
  // Both in pixels of level 0.
  Eigen::Vector2f At(const Eigen::Vector2f& point) const;
  void Refine(const GreyImage& from, const GreyImage& to, float pixel, float damping);

  float pixel_ = 1;  // of the level that was solved last
  Eigen::Array2i size_ = {1, 1};
  std::vector<Eigen::Vector2f> motions_ = {{0, 0}};  // row by row
};

}  // namespace glomap_ext
