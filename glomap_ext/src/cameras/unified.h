#pragma once

#include <cmath>

#include "cameras/radial.h"

// COLMAP's EUCM (Khomutenko, Garcia and Martinet, 2016). The first terms are its alpha and beta.

namespace glomap_ext {

inline Radial Unified(double across2, double z, const Lens& lens) {
  const double alpha = lens[Lens::kK1], beta = lens[Lens::kK2];
  const double length = std::sqrt(beta * across2 + z * z);
  const double denominator = alpha * length + (1 - alpha) * z;
  const double least = kMinScaledDepth + kMinCosine * std::sqrt(across2);
  // Where the second is negative, the picture folds back.
  if (!(length > least && denominator > least && alpha * z + (1 - alpha) * length > 0)) return {};
  const double factor = 1 / denominator, slope = -factor * factor;
  const double d_product = 0.5 * slope * alpha / length;
  return {true,
          factor,
          d_product * beta,
          slope * (alpha * z / length + 1 - alpha),
          {slope * (length - z), d_product * across2}};
}

}  // namespace glomap_ext
