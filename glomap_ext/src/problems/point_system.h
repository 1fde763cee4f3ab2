#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// The cost and the normal equations of one anchored point, with the cameras held.
struct PointSystem {
  double cost = 0;
  Eigen::Matrix3d hessian = Eigen::Matrix3d::Zero();  // the lower triangle
  Eigen::Vector3d gradient = Eigen::Vector3d::Zero();

  template <int kRows>
  EIGEN_ALWAYS_INLINE void Add(const Eigen::Matrix<double, 3, kRows>& d_point,
                               const Eigen::Matrix<double, kRows, 1>& residual, double weight) {
    for (int row = 0; row < kRows; ++row) {
      for (int i = 0; i < 3; ++i) {
        const double weighted = weight * d_point(i, row);
        gradient[i] += weighted * residual[row];
        for (int j = 0; j <= i; ++j) hessian(i, j) += weighted * d_point(j, row);
      }
    }
  }

  // An upper triangular matrix with root * root^T = hessian^-1. Zeroing its last column holds the
  // inverse distance. A direction that nothing constrains gets a zero column, and so no step.
  Eigen::Matrix3d InverseRoot(double inverse_distance) const {
    // Without parallax, noise alone must not throw the point far along its ray.
    constexpr double kRelativeDistanceWeight = 1e-14, kMinPivotShare = 1e-12;
    const auto inverse_root = [](double pivot, double diagonal) {
      return pivot > kMinPivotShare * diagonal && pivot > 1e-200 ? 1 / std::sqrt(pivot) : 0;
    };
    const Eigen::Matrix3d& h = hessian;
    const double a = inverse_root(h(0, 0), h(0, 0));
    const double l10 = h(1, 0) * a, l20 = h(2, 0) * a;
    const double b = inverse_root(h(1, 1) - l10 * l10, h(1, 1));
    const double l21 = (h(2, 1) - l20 * l10) * b;
    const double prior = kRelativeDistanceWeight / (inverse_distance * inverse_distance);
    const double c = inverse_root(h(2, 2) + prior - l20 * l20 - l21 * l21, h(2, 2));
    Eigen::Matrix3d root;
    root << a, -l10 * a * b, (l10 * l21 * b - l20) * a * c, 0, b, -l21 * b * c, 0, 0, c;
    return root;
  }
};

}  // namespace glomap_ext
