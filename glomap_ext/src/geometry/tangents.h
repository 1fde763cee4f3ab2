#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// Two unit vectors across a unit `direction` (Duff et al. 2017). Near +z they are near x and y.
EIGEN_ALWAYS_INLINE Eigen::Matrix<double, 3, 2> TangentsOf(const Eigen::Vector3d& direction) {
  const double x = direction.x(), y = direction.y(), sign = std::copysign(1.0, direction.z());
  const double a = -1 / (sign + direction.z()), b = x * y * a;
  Eigen::Matrix<double, 3, 2> tangents;
  tangents << 1 + sign * x * x * a, b, sign * b, sign + y * y * a, -sign * x, -y;
  return tangents;
}

}  // namespace glomap_ext
