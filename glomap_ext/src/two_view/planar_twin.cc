#include "two_view/planar_twin.h"

#include <Eigen/Geometry>
#include <Eigen/LU>
#include <cmath>

namespace glomap_ext {
namespace {

constexpr int kRounds = 5;

// The n for which most points have the inverse distance n.x, by reweighted least squares.
std::optional<Eigen::Vector3d> FitPlane(RayMatches matches, const Motion& motion,
                                        double max_error) {
  Eigen::Vector3d plane = Eigen::Vector3d::Zero();
  size_t inliers = 0;
  for (int round = 0; round < kRounds; ++round) {
    Eigen::Matrix3d normal = Eigen::Matrix3d::Zero();
    Eigen::Vector3d gradient = Eigen::Vector3d::Zero();
    inliers = 0;
    for (const RayMatch& match : matches) {
      const Eigen::Vector3d offset = match.second.cross(motion.rotation * match.first);
      const Eigen::Vector3d slope = match.second.cross(motion.translation);
      const double square = (offset + slope * plane.dot(match.first)).squaredNorm();
      const double weight = round == 0 ? 1 : 1 / (square + max_error * max_error);
      normal += weight * slope.squaredNorm() * match.first * match.first.transpose();
      gradient += weight * offset.dot(slope) * match.first;
      inliers += square < max_error * max_error;
    }
    plane = -normal.inverse() * gradient;
  }
  if (2 * inliers < matches.size()) return std::nullopt;
  return plane;
}

}  // namespace

std::optional<Motion> PlanarTwin(RayMatches matches, const Motion& motion, double max_error) {
  const std::optional<Eigen::Vector3d> plane = FitPlane(matches, motion, max_error);
  if (!plane) return std::nullopt;
  // With H = R (I + u n^T) and w = u + n |u|^2 / 2, H^T H = I + n w^T + w n^T. So n and w can swap.
  const Eigen::Vector3d n = *plane, u = motion.rotation.transpose() * motion.translation;
  const Eigen::Vector3d w = u + 0.5 * u.squaredNorm() * n;
  const double half_square = n.squaredNorm() / (1 + n.dot(w) + std::abs(1 + n.dot(u)));
  const Eigen::Vector3d twin_u = n - half_square * w;
  const Eigen::Matrix3d homography = motion.rotation + motion.translation * n.transpose();
  const Eigen::Matrix3d rotation =
      homography * (Eigen::Matrix3d::Identity() + twin_u * w.transpose()).inverse();
  // A reflection: the cameras are on opposite sides of the plane.
  if (!(rotation.determinant() > 0 && twin_u.norm() > 0)) return std::nullopt;
  return Motion{rotation, (rotation * twin_u).normalized()};
}

}  // namespace glomap_ext
