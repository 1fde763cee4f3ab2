#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// The sum would round a small value away, but log1p is the slower function.
EIGEN_ALWAYS_INLINE double LogOfOnePlus(double value) {
  return value < 1e-4 ? std::log1p(value) : std::log(1 + value);
}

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
        return {0.5 * weight * knee * LogOfOnePlus(ratio), weight / (1 + ratio)};
      }
      default:
        break;
    }
    return {0.5 * weight * squared_norm, weight};
  }
};

// The sum of many residuals' costs. Under one Cauchy loss, they share a logarithm.
class CostSum {
 public:
  // Returns the residual's weight in the normal equations.
  EIGEN_ALWAYS_INLINE double Add(const Loss& loss, double squared_norm) {
    if (loss.kind != Loss::kCauchy) {
      const Loss::Value value = loss(squared_norm);
      sum_ += value.cost;
      return value.slope;
    }
    if (&loss != cauchy_ || excess_ > 1e100) [[unlikely]] {
      sum_ = Total();
      excess_ = 0;
      cauchy_ = &loss;
      inverse_knee_ = 1 / (loss.scale * loss.scale);
    }
    const double ratio = squared_norm * inverse_knee_;
    excess_ += ratio * (1 + excess_);
    return loss.weight / (1 + ratio);
  }

  EIGEN_ALWAYS_INLINE double Total() const {
    return cauchy_ ? sum_ + 0.5 * cauchy_->weight / inverse_knee_ * LogOfOnePlus(excess_) : sum_;
  }

 private:
  const Loss* cauchy_ = nullptr;
  // `excess_` is the product of the arguments of the logarithms, less one.
  double sum_ = 0, excess_ = 0, inverse_knee_ = 1;
};

}  // namespace glomap_ext
