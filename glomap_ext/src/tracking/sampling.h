#pragma once

#include <Eigen/Core>
#include <algorithm>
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

}  // namespace glomap_ext
