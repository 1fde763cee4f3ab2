#include "features/descriptors.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace glomap_ext {
namespace {

// Products are summed in 16 bits, which is twice as fast as in floats. The length of a rounded
// vector is below this plus sqrt(128) / 2, so its square fits.
constexpr float kLength = 250;
// So many of each side are compared at once, with the sums in registers.
constexpr size_t kSources = 4, kTargets = 32;

using Sums = std::vector<std::uint16_t>;

// In groups of `width` descriptors, with the entries of each dimension side by side.
Sums RootsInGroups(std::span<const std::uint8_t> descriptors, size_t width) {
  const size_t count = descriptors.size() / kDescriptorSize;
  Sums roots((count + width - 1) / width * width * kDescriptorSize);
  for (size_t row = 0; row < count; ++row) {
    const std::uint8_t* const raw = &descriptors[row * kDescriptorSize];
    const int sum = std::accumulate(raw, raw + kDescriptorSize, 0);
    const float scale = kLength * kLength / static_cast<float>(std::max(sum, 1));
    int own[kDescriptorSize];
    for (int k = 0; k < kDescriptorSize; ++k) {
      own[k] = static_cast<int>(std::sqrt(scale * raw[k]) + 0.5f);
    }
    std::uint16_t* const column = &roots[row / width * width * kDescriptorSize + row % width];
    for (int k = 0; k < kDescriptorSize; ++k) column[k * width] = own[k];
  }
  return roots;
}

void CompareGroups(const std::uint16_t* sources, const std::uint16_t* targets, size_t stride,
                   std::uint16_t* similarities) {
  std::uint16_t sums[kSources][kTargets] = {};
#pragma GCC unroll 1
  for (int k = 0; k < kDescriptorSize; ++k, sources += kSources, targets += kTargets) {
#pragma GCC unroll 4
    for (size_t row = 0; row < kSources; ++row) {
#pragma omp simd
      for (size_t column = 0; column < kTargets; ++column) {
        sums[row][column] += static_cast<std::uint16_t>(sources[row] * targets[column]);
      }
    }
  }
  for (size_t row = 0; row < kSources; ++row) {
    std::copy_n(sums[row], kTargets, similarities + row * stride);
  }
}

// Without rounding, for the two that the ratio test compares. Neither may be all zeros.
float Similarity(const std::uint8_t* first, const std::uint8_t* second) {
  float roots = 0;
  int first_sum = 0, second_sum = 0;
#pragma omp simd reduction(+ : roots, first_sum, second_sum)
  for (int k = 0; k < kDescriptorSize; ++k) {
    roots += std::sqrt(static_cast<float>(first[k] * second[k]));
    first_sum += first[k];
    second_sum += second[k];
  }
  return roots / std::sqrt(static_cast<float>(first_sum * second_sum));
}

std::uint16_t Largest(std::span<const std::uint16_t> values) {
  std::uint16_t largest = 0;
  for (const std::uint16_t value : values) largest = std::max(largest, value);
  return largest;
}

}  // namespace

std::vector<DescriptorMatch> MatchDescriptors(std::span<const std::uint8_t> sources,
                                              std::span<const std::uint8_t> targets) {
  const Sums rows = RootsInGroups(sources, kSources), columns = RootsInGroups(targets, kTargets);
  const size_t count = sources.size() / kDescriptorSize, stride = columns.size() / kDescriptorSize;
  Sums similarities(kSources * stride), best_of_target(stride), best_of_source(count);
  std::vector<DescriptorMatch> matches(count);
  for (size_t first = 0; first < count; first += kSources) {
    for (size_t column = 0; column < stride; column += kTargets) {
      CompareGroups(&rows[first * kDescriptorSize], &columns[column * kDescriptorSize], stride,
                    &similarities[column]);
    }
    for (size_t row = first; row < std::min(count, first + kSources); ++row) {
      const std::span own(&similarities[(row - first) * stride], stride);
      for (size_t k = 0; k < stride; ++k) best_of_target[k] = std::max(best_of_target[k], own[k]);
      best_of_source[row] = Largest(own);
      const auto best = std::ranges::find(own, best_of_source[row]);
      *best = 0;
      const auto second = std::ranges::find(own, Largest(own));
      const auto similarity = [&](size_t target, std::uint16_t rough) {
        return rough == 0 ? 0.0f
                          : Similarity(&sources[row * kDescriptorSize],
                                       &targets[target * kDescriptorSize]);
      };
      matches[row] = {static_cast<int>(best - own.begin()),
                      similarity(best - own.begin(), best_of_source[row]),
                      similarity(second - own.begin(), *second), false};
    }
  }
  for (size_t row = 0; row < count; ++row) {
    matches[row].is_mutual = best_of_source[row] == best_of_target[matches[row].target];
  }
  return matches;
}

}  // namespace glomap_ext
