#pragma once

#include <cmath>

#include "cameras/radial.h"

// COLMAP's SIMPLE_DIVISION and DIVISION (Fitzgibbon, 2001): the ray of m is (m, 1 + k |m|^2).

namespace glomap_ext {

inline Radial Division(double across2, double z, const Lens& lens) {
  const double k = lens[Lens::kK1], root = std::sqrt(z * z - 4 * k * across2);
  const double least = kMinScaledDepth + kMinCosine * std::sqrt(across2);
  if (!(root > least && z + root > least)) return {};
  const double factor = 2 / (z + root), d_product = factor * factor / root;
  return {true, factor, d_product * k, -factor / root, {d_product * across2}};
}

}  // namespace glomap_ext
