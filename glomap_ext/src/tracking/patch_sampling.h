#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "tracking/sampling.h"

// Reading whole patches, which is what tracking spends most time on.

namespace glomap_ext {

// Starts loading the pixels around a point. Patches are scattered, so few are in the cache.
inline void PrefetchPatch([[maybe_unused]] const GreyImage& image,
                          [[maybe_unused]] const Eigen::Array2f& center) {
#ifdef __GNUC__
  constexpr int kReach = kPatchSide / 2 + 1;
  const Eigen::Array2f end(image.width - kReach - 1, image.height - kReach - 1);
  if (!((center >= kReach).all() && (center < end).all())) return;
  const std::uint16_t* const middle =
      image.pixels + static_cast<int>(center.y()) * image.width + static_cast<int>(center.x());
  for (int row = -kReach; row <= kReach + 1; ++row) {
    __builtin_prefetch(middle + row * image.width - kReach, 0, 2);
    __builtin_prefetch(middle + row * image.width + kReach, 0, 2);
  }
#endif
}

#ifdef __AVX2__
// Four neighbours in a row of the patch fall within eight columns and `kRows` rows of the image, so
// plain loads and shuffles fetch them, several times faster than gathers do.
template <int kRows>
void SampleInteriorPatch(const GreyImage& image, const PatchWarp& warp, float offset,
                         Patch& values) {
  constexpr int kBits = 14, kOne = 1 << kBits;
  const auto all = [](float value) { return _mm256_set1_ps(value); };
  const auto every = [](int value) { return _mm256_set1_epi32(value); };
  // Eight quads make two rows of the patch; the two quads of a group lie in different halves.
  const __m256 quad_x = _mm256_setr_ps(0, 8, 0, 8, 4, 12, 4, 12);
  const __m256 quad_y = _mm256_setr_ps(0, 0, 1, 1, 0, 0, 1, 1);
  __m256 least[2], within[2];
  for (int axis = 0; axis < 2; ++axis) {
    const float along = warp.affine(axis, 0), down = warp.affine(axis, 1);
    const float back = std::min(0.0f, 3 * along);
    const float corner = warp.position[axis] - kPatchRadius * (along + down) + back;
    least[axis] = quad_x * all(along) + quad_y * all(down) + all(corner);
    within[axis] = _mm256_setr_ps(0, 1, 2, 3, 0, 1, 2, 3) * all(along) - all(back);
  }
  const __m256i within_x = _mm256_cvtps_epi32(within[0] * all(kOne));
  alignas(32) int starts[2 * kPatchGroups];
  __m256i excess_x[kPatchGroups / 4];
  __m256 excess_y[kPatchGroups / 4];
  for (int k = 0; k < kPatchGroups / 4; ++k) {
    const __m256 x = least[0] + all(2 * k * warp.affine(0, 1));
    const __m256 y = least[1] + all(2 * k * warp.affine(1, 1));
    const __m256i left = _mm256_cvttps_epi32(x), top = _mm256_cvttps_epi32(y);
    _mm256_store_si256(reinterpret_cast<__m256i*>(starts + 8 * k),
                       _mm256_add_epi32(_mm256_mullo_epi32(top, every(image.width)), left));
    excess_x[k] = _mm256_cvtps_epi32((x - _mm256_cvtepi32_ps(left)) * all(kOne));
    excess_y[k] = y - _mm256_cvtepi32_ps(top);
  }
  const std::ptrdiff_t width = image.width;
  const auto sample = [&]<int kQuad>(int k) {
    constexpr int kSpread = 0x55 * kQuad;
    const __m256i x = _mm256_add_epi32(_mm256_shuffle_epi32(excess_x[k], kSpread), within_x);
    const __m256 y = _mm256_permute_ps(excess_y[k], kSpread) + within[1];
    const __m256i share = _mm256_and_si256(x, every(kOne - 1));
    const __m256i weights =
        _mm256_or_si256(_mm256_slli_epi32(share, 16), _mm256_sub_epi32(every(kOne), share));
    const __m256i bytes = _mm256_add_epi32(
        _mm256_mullo_epi32(_mm256_srli_epi32(x, kBits), every(0x02020202)), every(0x03020100));
    const std::uint16_t* const first = image.pixels + starts[8 * k + kQuad];
    const std::uint16_t* const second = image.pixels + starts[8 * k + kQuad + 4];
    const auto across = [&](int row) {
      const __m256i pixels =
          _mm256_loadu2_m128i(reinterpret_cast<const __m128i*>(second + row * width),
                              reinterpret_cast<const __m128i*>(first + row * width));
      // The multiplication is signed, so mid-grey becomes zero.
      const __m256i centred = _mm256_xor_si256(pixels, _mm256_set1_epi16(INT16_MIN));
      return _mm256_cvtepi32_ps(_mm256_madd_epi16(_mm256_shuffle_epi8(centred, bytes), weights));
    };
    __m256 upper = across(0), sum = upper;
    for (int row = 1; row < kRows; ++row) {
      __m256 passed = row > 1 ? _mm256_max_ps(y - all(row - 1), all(0)) : y;
      if (row + 1 < kRows) passed = _mm256_min_ps(passed, all(1));
      const __m256 lower = across(row);
      sum = _mm256_fmadd_ps(lower - upper, passed, sum);
      upper = lower;
    }
    _mm256_storeu_ps(values[4 * k + kQuad].data(),
                     _mm256_fmadd_ps(sum, all(1.0f / (256 * kOne)), all(128 - offset)));
  };
  for (int k = 0; k < kPatchGroups / 4; ++k) {
    sample.template operator()<0>(k);
    sample.template operator()<1>(k);
    sample.template operator()<2>(k);
    sample.template operator()<3>(k);
  }
}
#else
// Only the loads are scalar, so that compilers can vectorise the rest for any processor.
inline void SampleInteriorPatch(const GreyImage& image, const PatchWarp& warp, float offset,
                                Patch& values) {
  constexpr int kCount = kPatchSide * kPatchSide;
  int starts[kCount];
  float right[kCount], below[kCount];
  for (int k = 0; k < kCount; ++k) {
    const float column = (k & (kPatchSide - 1)) - kPatchRadius, row = k / kPatchSide - kPatchRadius;
    const float x = warp.position.x() + warp.affine(0, 0) * column + warp.affine(0, 1) * row;
    const float y = warp.position.y() + warp.affine(1, 0) * column + warp.affine(1, 1) * row;
    const int left = static_cast<int>(x), top = static_cast<int>(y);
    starts[k] = top * image.width + left;
    right[k] = x - left;
    below[k] = y - top;
  }
  std::uint16_t upper[kCount][2], lower[kCount][2];
  for (int k = 0; k < kCount; ++k) {
    std::memcpy(upper[k], image.pixels + starts[k], sizeof upper[k]);
    std::memcpy(lower[k], image.pixels + starts[k] + image.width, sizeof lower[k]);
  }
  for (int group = 0; group < kPatchGroups; ++group) {
    for (int lane = 0, k = 8 * group; lane < 8; ++lane, ++k) {
      const float above = upper[k][0] + right[k] * (upper[k][1] - upper[k][0]);
      const float under = lower[k][0] + right[k] * (lower[k][1] - lower[k][0]);
      values[group][lane] = (above + below[k] * (under - above)) * (1.0f / 256) - offset;
    }
  }
}
#endif

// The grey levels under a warped patch, less `offset`.
inline void SamplePatch(const GreyImage& image, const PatchWarp& warp, float offset,
                        Patch& values) {
  // Loads run past the patch, by two rows and eight pixels at most.
  const Eigen::Array2f reach = warp.Reach(), center = warp.position;
  if ((center - reach >= 0.5f).all() && image.width >= 8 &&
      (center + reach <= Eigen::Array2f(image.width - 1.5f, image.height - 4.5f)).all()) {
#ifdef __AVX2__
    const float rise = 3 * std::abs(warp.affine(1, 0));
    if (std::abs(warp.affine(0, 0)) < 1.9f) {
      if (rise <= 1) return SampleInteriorPatch<3>(image, warp, offset, values);
      if (rise <= 2) return SampleInteriorPatch<4>(image, warp, offset, values);
      if (rise <= 3) return SampleInteriorPatch<5>(image, warp, offset, values);
    }
#else
    return SampleInteriorPatch(image, warp, offset, values);
#endif
  }
  for (int group = 0; group < kPatchGroups; ++group) {
    values[group] = Sample(image, warp.Coordinates(0, group), warp.Coordinates(1, group)) - offset;
  }
}

}  // namespace glomap_ext
