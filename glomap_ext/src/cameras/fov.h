#pragma once

#include <cmath>

#include "cameras/fisheye.h"
#include "cameras/perspective.h"

// COLMAP's FOV (Devernay and Faugeras, 2001). The first term is its omega.

namespace glomap_ext {

inline Radial Fov(double across2, double z, const Lens& lens) {
  const double omega = lens[Lens::kK1];
  if (std::abs(omega) < 1e-6) return Pinhole(across2, z);
  // An equidistant lens behind a magnification.
  const double gain = 2 * std::tan(omega / 2), d_gain = 1 + gain * gain / 4, ratio = gain / omega;
  const Radial plain = Equidistant(gain * gain * across2, z);
  const double d_omega = (d_gain - ratio) / omega * plain.factor +
                         2 * ratio * gain * d_gain * across2 * plain.d_across2;
  return {plain.is_seen,
          ratio * plain.factor,
          ratio * gain * gain * plain.d_across2,
          ratio * plain.d_z,
          {d_omega}};
}

}  // namespace glomap_ext
