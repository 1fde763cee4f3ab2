#pragma once

#include "two_view/pose_fitting.h"

namespace glomap_ext {

constexpr int kMinPairInliers = 12;

struct RelativePose {
  // The translation is in metres with depths, else of any length; zero without parallax.
  Motion motion = {Eigen::Matrix3d::Identity(), Eigen::Vector3d::Zero()};
  double inlier_share = 0;  // 0: there is no pose
};

// The best of a pure rotation, a motion near it, one from RANSAC and one from the depths.
RelativePose EstimateRelativePose(RayMatches matches, double max_error);

}  // namespace glomap_ext
