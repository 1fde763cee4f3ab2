#pragma once

#include <Eigen/Core>
#include <array>

#include "cameras/lens.h"

namespace glomap_ext {

// A point that is less far ahead counts as unseen, since its derivatives overflow.
constexpr double kMinScaledDepth = 1e-20;
// The same for the cosine of its angle to a lens's horizon.
constexpr double kMinCosine = 1e-3;

constexpr std::array kRadialTerms = {Lens::kK1, Lens::kK2, Lens::kK3,
                                     Lens::kK4, Lens::kK5, Lens::kK6};

// A lens that is symmetric about its axis shows (x, y, z) at factor * (x, y) focal lengths from the
// principal point. Each family gives that factor as a function of `across2` = x^2 + y^2 and z.
struct Radial {
  bool is_seen = false;
  double factor = 0, d_across2 = 0, d_z = 0;
  std::array<double, kRadialTerms.size()> d_terms = {};
};

// Multiplies a radial function by 1 + k1 q + k2 q^2 + ..., where q is the square of its radius.
template <int kTerms>
EIGEN_ALWAYS_INLINE Radial WithPolynomial(const Radial& plain, double across2, const Lens& lens) {
  const double square = plain.factor * plain.factor, q = square * across2;
  Radial result;
  double polynomial = 1, slope = 0, power = 1;
#pragma GCC unroll 6
  for (int k = 0; k < kTerms; ++k) {
    slope += (k + 1) * lens[kRadialTerms[k]] * power;
    power *= q;
    polynomial += lens[kRadialTerms[k]] * power;
    result.d_terms[k] = plain.factor * power;
  }
  const double d_plain = polynomial + 2 * q * slope;
  result.is_seen = plain.is_seen;
  result.factor = plain.factor * polynomial;
  result.d_across2 = d_plain * plain.d_across2 + plain.factor * square * slope;
  result.d_z = d_plain * plain.d_z;
  return result;
}

}  // namespace glomap_ext
