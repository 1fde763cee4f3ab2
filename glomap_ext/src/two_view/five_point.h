#pragma once

#include <array>

#include "two_view/lanes.h"
#include "two_view/pose_fitting.h"

namespace glomap_ext {

// Five matches, and the direction of travel from which to look for their motion.
struct FivePoints {
  std::array<RayMatch, 5> matches;
  Eigen::Vector3d direction;
};

// Newton's method on the epipolar constraints, from `rotation`. A motion need not fit its sample,
// and the sign of its translation is open.
std::array<Motion, kLanes> SolveFivePoints(const std::array<FivePoints, kLanes>& samples,
                                           const Eigen::Matrix3d& rotation);

}  // namespace glomap_ext
