#pragma once

#include <Eigen/Core>

// Small products for the per-observation loops, written out in scalars. Eigen would load pairs of
// values that were just stored singly, which stalls the processor and doubles the time.

namespace glomap_ext {

template <typename A, typename B>
EIGEN_ALWAYS_INLINE double Dot3(const A& a, const B& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

template <typename Vector>
EIGEN_ALWAYS_INLINE Eigen::Vector3d Rotate(const Eigen::Matrix3d& rotation, const Vector& v) {
  return {Dot3(rotation.row(0), v), Dot3(rotation.row(1), v), Dot3(rotation.row(2), v)};
}

template <typename Vector>
EIGEN_ALWAYS_INLINE Eigen::Vector3d RotateBack(const Eigen::Matrix3d& rotation, const Vector& v) {
  return {Dot3(rotation.col(0), v), Dot3(rotation.col(1), v), Dot3(rotation.col(2), v)};
}

EIGEN_ALWAYS_INLINE Eigen::Vector3d Cross3(const Eigen::Vector3d& a, const Eigen::Vector3d& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

EIGEN_ALWAYS_INLINE double SquaredNorm(const Eigen::Vector2d& v) {
  return v[0] * v[0] + v[1] * v[1];
}

// Joins four scalars in a register rather than in memory.
EIGEN_ALWAYS_INLINE Eigen::Vector4d Pack(double a, double b, double c, double d) {
#ifdef __AVX2__
  Eigen::Vector4d result;
  _mm256_storeu_pd(result.data(), _mm256_setr_pd(a, b, c, d));
  return result;
#else
  return {a, b, c, d};
#endif
}

}  // namespace glomap_ext
