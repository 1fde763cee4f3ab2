#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace glomap_ext {

constexpr int kDescriptorSize = 128;

// Similarities are the dot products of RootSIFT vectors, to within about 0.005.
struct DescriptorMatch {
  int target;
  float similarity, second_similarity;
  bool is_mutual;
};

// For each source descriptor, the most similar of the targets, of which there must be one.
std::vector<DescriptorMatch> MatchDescriptors(std::span<const std::uint8_t> sources,
                                              std::span<const std::uint8_t> targets);

}  // namespace glomap_ext
