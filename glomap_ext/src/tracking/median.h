#pragma once

#include <span>

namespace glomap_ext {

// The median of each coefficient of a few Eigen arrays, by a sorting network. It reorders them.
template <typename Array>
Array Median(std::span<Array> values) {
  for (size_t end = values.size(); end > values.size() / 2; --end) {
    for (size_t k = 0; k + 1 < end; ++k) {
      const Array low = values[k].min(values[k + 1]);
      values[k + 1] = values[k].max(values[k + 1]);
      values[k] = low;
    }
  }
  return values[values.size() / 2];
}

}  // namespace glomap_ext
