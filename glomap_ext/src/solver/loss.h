#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// A robust loss of the squared norm of a whitened residual, defined as in Ceres.
struct Loss {
  enum Kind { kSquared, kHuber, kSoftL1, kCauchy, kNumKinds };

  struct Value {
    double cost;   // half the loss
    double slope;  // the residual's weight in the normal equations
  };

  Kind kind = kSquared;
  double scale = 1;
  double weight = 1;

  EIGEN_ALWAYS_INLINE Value operator()(double squared_norm) const {
    const double knee = scale * scale;
    switch (kind) {
      case kHuber: {
        if (squared_norm <= knee) break;
        const double norm = std::sqrt(squared_norm);
        return {weight * (scale * norm - 0.5 * knee), weight * scale / norm};
      }
      case kSoftL1: {
        const double root = std::sqrt(1 + squared_norm / knee);
        return {weight * squared_norm / (root + 1), weight / root};
      }
      case kCauchy: {
        const double ratio = squared_norm / knee;
        // The sum would round a small ratio away, but log1p is the slower function.
        const double log = ratio < 1e-4 ? std::log1p(ratio) : std::log(1 + ratio);
        return {0.5 * weight * knee * log, weight / (1 + ratio)};
      }
      default:
        break;
    }
    return {0.5 * weight * squared_norm, weight};
  }
};

}  // namespace glomap_ext
