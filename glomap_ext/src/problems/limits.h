#pragma once

#include <Eigen/Core>
#include <algorithm>

// The range of every input. Solvers stay inside it, so that a result can start the next solve.

namespace glomap_ext {

// Far inside the range of a float, so that products of inputs cannot overflow.
constexpr double kMaxMagnitude = 1e18;
constexpr double kMaxLog = 50;

inline double ClampLog(double value) { return std::clamp(value, -kMaxLog, kMaxLog); }

// False for a NaN too.
template <typename Derived>
bool InRange(const Eigen::DenseBase<Derived>& values) {
  return (values.derived().array().abs() <= kMaxMagnitude).all();
}

}  // namespace glomap_ext
