#pragma once

#include <Eigen/Geometry>
#include <cmath>

namespace glomap_ext {

inline Eigen::Matrix3d CrossMatrix(const Eigen::Vector3d& v) {
  return (Eigen::Matrix3d() << 0, -v.z(), v.y(), v.z(), 0, -v.x(), -v.y(), v.x(), 0).finished();
}

inline Eigen::Matrix3d RotationFromVector(const Eigen::Vector3d& vector) {
  const double angle = vector.norm();
  if (angle < 1e-12) return Eigen::Matrix3d::Identity();
  return Eigen::AngleAxisd(angle, vector / angle).toRotationMatrix();
}

inline Eigen::Vector3d VectorFromRotation(const Eigen::Matrix3d& rotation) {
  const Eigen::AngleAxisd angle_axis(rotation);
  return angle_axis.angle() * angle_axis.axis();
}

// The derivative of log(exp(step) * exp(vector)) by `step`, at zero.
inline Eigen::Matrix3d InverseLeftJacobian(const Eigen::Vector3d& vector) {
  const double angle = vector.norm();
  const double curvature =
      angle < 1e-4 ? 1.0 / 12 : (1 - 0.5 * angle / std::tan(0.5 * angle)) / (angle * angle);
  const Eigen::Matrix3d cross = CrossMatrix(vector);
  return Eigen::Matrix3d::Identity() - 0.5 * cross + curvature * cross * cross;
}

}  // namespace glomap_ext
