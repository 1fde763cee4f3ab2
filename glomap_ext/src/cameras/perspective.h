#pragma once

#include "cameras/radial.h"

// COLMAP's SIMPLE_PINHOLE, PINHOLE, SIMPLE_RADIAL, RADIAL, OPENCV and FULL_OPENCV.

namespace glomap_ext {

EIGEN_ALWAYS_INLINE Radial Pinhole(double across2, double z) {
  if (!(z > kMinScaledDepth && z * z > kMinCosine * kMinCosine * across2)) return {};
  const double inverse = 1 / z;
  return {true, inverse, 0, -inverse * inverse};
}

// The terms from k4 on form a denominator.
inline Radial Perspective(double across2, double z, const Lens& lens) {
  const Radial pinhole = Pinhole(across2, z);
  Radial result = WithPolynomial<3>(pinhole, across2, lens);
  const double q = pinhole.factor * pinhole.factor * across2;
  const double k4 = lens[Lens::kK4], k5 = lens[Lens::kK5], k6 = lens[Lens::kK6];
  const double denominator = 1 + q * (k4 + q * (k5 + q * k6));
  if (!result.is_seen || !(denominator > kMinCosine)) return {};
  const double factor = result.factor / denominator, d_denominator = -factor / denominator;
  const double d_q = d_denominator * (k4 + q * (2 * k5 + 3 * q * k6));
  result.factor = factor;
  result.d_across2 = result.d_across2 / denominator + d_q / (z * z);
  result.d_z = result.d_z / denominator - 2 * d_q * q / z;
  double power = 1;
  for (int k = 0; k < 3; ++k) {
    result.d_terms[k] /= denominator;
    result.d_terms[3 + k] = d_denominator * (power *= q);
  }
  return result;
}

}  // namespace glomap_ext
