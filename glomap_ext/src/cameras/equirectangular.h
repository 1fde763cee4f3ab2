#pragma once

#include <cmath>

#include "cameras/projection.h"
#include "cameras/radial.h"

// COLMAP's EQUIRECTANGULAR: longitude to the right and latitude downwards, both in radians.

namespace glomap_ext {

inline Projection ProjectEquirectangular(const Eigen::Vector3d& point) {
  const double x = point.x(), y = point.y(), z = point.z();
  const double level2 = x * x + z * z, level = std::sqrt(level2), length2 = level2 + y * y;
  Projection result;
  result.is_seen = level > kMinScaledDepth + kMinCosine * std::abs(y);
  if (!result.is_seen) return result;
  result.xy = {std::atan2(x, z), std::atan2(y, level)};
  const double tilt = -y / (level * length2);
  result.d_point << z / level2, 0, -x / level2, tilt * x, level / length2, tilt * z;
  return result;
}

inline Eigen::Vector3d UnprojectEquirectangular(const Eigen::Vector2d& xy) {
  const double level = std::cos(xy.y());
  return {level * std::sin(xy.x()), std::sin(xy.y()), level * std::cos(xy.x())};
}

}  // namespace glomap_ext
