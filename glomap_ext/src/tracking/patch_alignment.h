#pragma once

#include <Eigen/Core>

#include "tracking/pyramid.h"

namespace glomap_ext {

struct PatchMatch {
  PatchWarp warp;                                            // in pixels of level 0
  Eigen::Matrix2f covariance = Eigen::Matrix2f::Identity();  // of the position
  float correlation = 0;                                     // 0: not found
};

// Aligns the patch around `point` under an affine warp, a gain and an offset, from `guess` and
// level `coarsest_level` downwards. The result is that of the level which locates it best. Along
// a direction in which the patch shows no signal, it keeps the guess and has a large variance.
// `floor` scales the squared grey levels below which a picture is taken to show nothing. Under
// 1, it holds only for the largest patches, and only if they have moved.
PatchMatch AlignPatch(const Pyramid& source, const Pyramid& target, const Eigen::Vector2f& point,
                      const PatchWarp& guess, int coarsest_level, float floor);

}  // namespace glomap_ext
