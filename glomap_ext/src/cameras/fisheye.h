#pragma once

#include <cmath>

#include "cameras/radial.h"

// COLMAP's models that end in FISHEYE. Unlike there, they go on beyond 90 degrees.

namespace glomap_ext {

// The radius is the angle from the axis.
EIGEN_ALWAYS_INLINE Radial Equidistant(double across2, double z) {
  // Straight behind, all directions of the picture meet.
  constexpr double kMinSineBehind = 0.05;
  const double length2 = across2 + z * z;
  if (!(length2 > kMinScaledDepth * kMinScaledDepth)) return {};
  if (z < 0 && across2 < kMinSineBehind * kMinSineBehind * length2) return {};
  const double inverse2 = 1 / length2;
  if (across2 < 1e-8 * length2) {
    const double third = 1 / (3 * z * z * z);
    return {true, 1 / z - third * across2, -third, -inverse2};
  }
  const double across = std::sqrt(across2);
  const double angle = z > 0 ? std::atan(across / z) : std::atan2(across, z);
  const double factor = angle / across;
  return {true, factor, 0.5 * (z * inverse2 - factor) / across2, -inverse2};
}

inline Radial Fisheye(double across2, double z, const Lens& lens) {
  return WithPolynomial<6>(Equidistant(across2, z), across2, lens);
}

}  // namespace glomap_ext
