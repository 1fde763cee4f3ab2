#pragma once

#include <Eigen/Core>
#include <span>

// Local fits of the motion between two calibrated views.

namespace glomap_ext {

struct RayMatch {
  Eigen::Vector3d first, second;  // unit rays
  double depth;                   // along the first ray; 0 if unknown
};
using RayMatches = std::span<const RayMatch>;

// second_from_first
struct Motion {
  Eigen::Matrix3d rotation;
  Eigen::Vector3d translation;
};

// Errors are angles, in radians.
double SquaredSampsonError(const Motion& motion, const RayMatch& match);

// Of the first view's point, placed at its depth, in the second view.
double SquaredReprojectionError(const Motion& motion, const RayMatch& match);

// How far the point has moved along its epipolar line; negative behind the cameras.
double Parallax(const Motion& motion, const RayMatch& match);

// These minimise the errors above under a Cauchy loss of `scale`. The first keeps the translation
// at unit length, and the second needs depths.
Motion FitToRays(RayMatches matches, const Motion& start, double scale, int max_iterations);
Motion FitToDepths(RayMatches matches, const Motion& start, double scale, int max_iterations);

}  // namespace glomap_ext
