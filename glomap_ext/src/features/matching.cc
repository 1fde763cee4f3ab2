#include "features/matching.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace glomap_ext {
namespace {

// The length of a rounded descriptor. Rounding adds 5.7 at most, so a product still fits 15 bits.
constexpr float kLength = 175;
constexpr int kGroup = 64;  // targets whose sums fit the registers, for two sources at once

// RootSIFT in 7 bits. Returns half its squared length.
int Round(const Descriptor& raw, Descriptor& rounded) {
  const float scale = kLength * kLength / std::max(1, std::accumulate(raw.begin(), raw.end(), 0));
  int squares = 0;
  for (size_t k = 0; k < raw.size(); ++k) {
    const int entry = std::min(127, static_cast<int>(std::sqrt(scale * raw[k]) + 0.5f));
    rounded[k] = static_cast<std::uint8_t>(entry);
    squares += entry * entry;
  }
  return squares / 2;
}

// Pairs of entries, those of all its targets side by side.
struct Group {
  alignas(32) std::uint8_t pairs[64][kGroup][2];
};

// The products of two sources with a group.
void Multiply(const Descriptor* sources, const Group& group, std::int16_t* const* products) {
#ifdef __AVX2__
  __m256i sums[2][4] = {};
  for (int pair = 0; pair < 64; ++pair) {
#pragma GCC unroll 2
    for (int row = 0; row < 2; ++row) {
      std::int16_t own;
      std::memcpy(&own, &sources[row][2 * pair], sizeof own);
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        const __m256i others = reinterpret_cast<const __m256i*>(group.pairs[pair])[k];
        sums[row][k] =
            _mm256_add_epi16(sums[row][k], _mm256_maddubs_epi16(_mm256_set1_epi16(own), others));
      }
    }
  }
#else
  std::int16_t sums[2][kGroup] = {};
  for (int pair = 0; pair < 64; ++pair) {
    for (int row = 0; row < 2; ++row) {
      const std::uint8_t* const own = &sources[row][2 * pair];
      for (int k = 0; k < kGroup; ++k) {
        sums[row][k] += own[0] * group.pairs[pair][k][0] + own[1] * group.pairs[pair][k][1];
      }
    }
  }
#endif
  for (int row = 0; row < 2; ++row) std::memcpy(products[row], sums[row], sizeof sums[row]);
}

std::int16_t Least(const std::vector<std::int16_t>& values) {
  std::int16_t least = INT16_MAX;
  for (const std::int16_t value : values) least = std::min(least, value);
  return least;
}

}  // namespace

std::vector<int> MatchSift(std::span<const Descriptor> sources, std::span<const Descriptor> targets,
                           float max_ratio) {
  const size_t count = targets.size();
  std::vector<int> matches(sources.size(), -1);
  if (count < 2) return matches;
  std::vector<Group> groups((count + kGroup - 1) / kGroup);
  std::vector<std::int16_t> halves(count);
  for (size_t target = 0; target < count; ++target) {
    Descriptor rounded;
    halves[target] = static_cast<std::int16_t>(Round(targets[target], rounded));
    for (int pair = 0; pair < 64; ++pair) {
      std::memcpy(groups[target / kGroup].pairs[pair][target % kGroup], &rounded[2 * pair], 2);
    }
  }

  // Distances are half the squared ones.
  std::vector<std::int16_t> distances(count), of_targets(count, INT16_MAX), of_sources;
  std::vector<std::int16_t> products[2];
  for (auto& row : products) row.resize(groups.size() * kGroup);
  for (size_t first = 0; first < sources.size(); first += 2) {
    const size_t rows = std::min<size_t>(2, sources.size() - first);
    Descriptor rounded[2] = {};
    int own_halves[2];
    for (size_t row = 0; row < rows; ++row)
      own_halves[row] = Round(sources[first + row], rounded[row]);
    for (size_t k = 0; k < groups.size(); ++k) {
      std::int16_t* const results[] = {&products[0][k * kGroup], &products[1][k * kGroup]};
      Multiply(rounded, groups[k], results);
    }
    for (size_t row = 0; row < rows; ++row) {
      for (size_t k = 0; k < count; ++k) {
        distances[k] = static_cast<std::int16_t>(own_halves[row] + halves[k] - products[row][k]);
        of_targets[k] = std::min(of_targets[k], distances[k]);
      }
      const std::int16_t least = of_sources.emplace_back(Least(distances));
      const auto nearest = std::ranges::find(distances, least);
      *nearest = INT16_MAX;
      // The halves were rounded down, so equal descriptors may be at -1.
      if (least + 1 < max_ratio * max_ratio * (Least(distances) + 1)) {
        matches[first + row] = static_cast<int>(nearest - distances.begin());
      }
    }
  }
  for (size_t k = 0; k < matches.size(); ++k) {
    if (matches[k] >= 0 && of_targets[matches[k]] < of_sources[k]) matches[k] = -1;
  }
  return matches;
}

}  // namespace glomap_ext
