#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tracking/patch.h"

namespace glomap_ext {

// One level of a pyramid, at least 2x2, in 256ths of a grey level. Pixel centres are integers.
struct GreyImage {
  const std::uint16_t* pixels;
  int width, height;
};

EIGEN_ALWAYS_INLINE Lanes Widen(const std::uint16_t* pixels) {
#ifdef __AVX2__
  Lanes result;
  const __m128i narrow = _mm_loadu_si128(reinterpret_cast<const __m128i*>(pixels));
  _mm256_storeu_ps(result.data(), _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(narrow)));
  return result;
#else
  return Eigen::Array<std::uint16_t, 8, 1>::Map(pixels).cast<float>();
#endif
}

// Bilinear grey levels at eight positions, which are clamped to the image.
EIGEN_ALWAYS_INLINE Lanes Sample(const GreyImage& image, const Lanes& x, const Lanes& y) {
  const auto last_x = static_cast<float>(image.width - 1);
  const auto last_y = static_cast<float>(image.height - 1);
  Lanes result;
#ifdef __AVX2__
  // The order of the operands makes a NaN come out as zero.
  const auto clamp = [](const Lanes& value, float last) {
    const __m256 positive = _mm256_max_ps(_mm256_loadu_ps(value.data()), _mm256_setzero_ps());
    return _mm256_min_ps(positive, _mm256_set1_ps(last));
  };
  const __m256 u = clamp(x, last_x), v = clamp(y, last_y);
  const __m256i left = _mm256_min_epi32(_mm256_cvttps_epi32(u), _mm256_set1_epi32(image.width - 2));
  const __m256i top = _mm256_min_epi32(_mm256_cvttps_epi32(v), _mm256_set1_epi32(image.height - 2));
  const __m256i index =
      _mm256_add_epi32(_mm256_mullo_epi32(top, _mm256_set1_epi32(image.width)), left);
  const __m256 right_share = _mm256_sub_ps(u, _mm256_cvtepi32_ps(left));
  const __m256 bottom_share = _mm256_sub_ps(v, _mm256_cvtepi32_ps(top));
  const auto mix = [](__m256 a, __m256 b, __m256 share) {
    return _mm256_fmadd_ps(_mm256_sub_ps(b, a), share, a);
  };
  // One 32-bit load fetches a pixel and its right neighbour.
  const auto row = [&](const std::uint16_t* pixels) {
    const __m256i pair = _mm256_i32gather_epi32(reinterpret_cast<const int*>(pixels), index, 2);
    return mix(_mm256_cvtepi32_ps(_mm256_and_si256(pair, _mm256_set1_epi32(0xffff))),
               _mm256_cvtepi32_ps(_mm256_srli_epi32(pair, 16)), right_share);
  };
  _mm256_storeu_ps(result.data(),
                   mix(row(image.pixels), row(image.pixels + image.width), bottom_share));
#else
  for (int lane = 0; lane < 8; ++lane) {
    const float u = x[lane] > 0 ? std::min(x[lane], last_x) : 0;
    const float v = y[lane] > 0 ? std::min(y[lane], last_y) : 0;
    const int left = std::min(static_cast<int>(u), image.width - 2);
    const int top = std::min(static_cast<int>(v), image.height - 2);
    const auto row = [&](const std::uint16_t* pair) {
      return pair[0] + (u - left) * (pair[1] - pair[0]);
    };
    const std::uint16_t* const corner = image.pixels + top * image.width + left;
    const float upper = row(corner);
    result[lane] = upper + (v - top) * (row(corner + image.width) - upper);
  }
#endif
  return result * (1.0f / 256);
}

// Samples a grid of whole-pixel steps from `corner`, row by row. `width` is a multiple of 8.
inline void SampleRectangle(const GreyImage& image, const Eigen::Array2f& corner, int width,
                            int height, float* result) {
  const bool is_interior = (corner >= 0).all() && corner.x() + width + 1 < image.width &&
                           corner.y() + height + 1 < image.height;
  if (!is_interior) {
    for (int row = 0; row < height; ++row) {
      for (int column = 0; column < width; column += 8) {
        Lanes::Map(result + row * width + column) =
            Sample(image, Lanes::LinSpaced(0, 7) + (corner.x() + column),
                   Lanes::Constant(corner.y() + row));
      }
    }
    return;
  }
  // All samples share their weights, so plain loads do.
  const int left = static_cast<int>(corner.x()), top = static_cast<int>(corner.y());
  const float right = corner.x() - left, below = corner.y() - top;
  for (int column = 0; column < width; column += 8) {
    const auto across = [&](int row) -> Lanes {
      const std::uint16_t* const pixels = image.pixels + (top + row) * image.width + left + column;
      return Widen(pixels) * ((1 - right) / 256) + Widen(pixels + 1) * (right / 256);
    };
    Lanes upper = across(0);
    for (int row = 0; row < height; ++row) {
      const Lanes lower = across(row + 1);
      Lanes::Map(result + row * width + column) = upper + below * (lower - upper);
      upper = lower;
    }
  }
}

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
#endif

// The grey levels under a warped patch, less `offset`.
inline void SamplePatch(const GreyImage& image, const PatchWarp& warp, float offset,
                        Patch& values) {
#ifdef __AVX2__
  // Loads run past the patch, by two rows and eight pixels at most.
  const Eigen::Array2f reach = warp.Reach(), center = warp.position;
  if ((center - reach >= 0.5f).all() && image.width >= 8 &&
      (center + reach <= Eigen::Array2f(image.width - 1.5f, image.height - 4.5f)).all() &&
      std::abs(warp.affine(0, 0)) < 1.9f) {
    const float rise = 3 * std::abs(warp.affine(1, 0));
    if (rise <= 1) return SampleInteriorPatch<3>(image, warp, offset, values);
    if (rise <= 2) return SampleInteriorPatch<4>(image, warp, offset, values);
    if (rise <= 3) return SampleInteriorPatch<5>(image, warp, offset, values);
  }
#endif
  for (int group = 0; group < kPatchGroups; ++group) {
    values[group] = Sample(image, warp.Coordinates(0, group), warp.Coordinates(1, group)) - offset;
  }
}

}  // namespace glomap_ext
