#pragma once

#include <Eigen/Core>
#include <array>

#ifdef __AVX2__
#include <immintrin.h>
#endif

// A square of pixels as vectors of eight, and sums over it.

namespace glomap_ext {

using Lanes = Eigen::Array<float, 8, 1>;

constexpr int kPatchSide = 16, kPatchGroups = kPatchSide * kPatchSide / 8;
constexpr float kPatchRadius = 0.5f * (kPatchSide - 1);

// The left and the right half of each row in turn.
using Patch = std::array<Lanes, kPatchGroups>;

// Offsets of a group's pixels from the centre.
EIGEN_ALWAYS_INLINE Lanes PatchX(int group) {
  alignas(32) static constexpr float kColumns[] = {-7.5f, -6.5f, -5.5f, -4.5f, -3.5f, -2.5f,
                                                   -1.5f, -0.5f, 0.5f,  1.5f,  2.5f,  3.5f,
                                                   4.5f,  5.5f,  6.5f,  7.5f};
  return Lanes::Map(kColumns + group % 2 * 8);
}
constexpr float PatchY(int group) { return static_cast<float>(group / 2) - kPatchRadius; }

// Where a patch of one image lies in another.
struct PatchWarp {
  Eigen::Vector2f position;
  Eigen::Matrix2f affine;

  EIGEN_ALWAYS_INLINE Lanes Coordinates(int axis, int group) const {
    return (position[axis] + affine(axis, 1) * PatchY(group)) + affine(axis, 0) * PatchX(group);
  }

  // Half the sides of the box around the patch.
  Eigen::Array2f Reach() const { return kPatchRadius * affine.cwiseAbs().rowwise().sum(); }
};

// The sum of each of eight vectors.
EIGEN_ALWAYS_INLINE Lanes SumEach(const Lanes* vectors) {
  Lanes result;
#ifdef __AVX2__
  const auto pair = [&](int k) {
    return _mm256_hadd_ps(_mm256_loadu_ps(vectors[k].data()),
                          _mm256_loadu_ps(vectors[k + 1].data()));
  };
  const __m256 first = _mm256_hadd_ps(pair(0), pair(2)), last = _mm256_hadd_ps(pair(4), pair(6));
  _mm256_storeu_ps(result.data(), _mm256_add_ps(_mm256_permute2f128_ps(first, last, 0x20),
                                                _mm256_permute2f128_ps(first, last, 0x31)));
#else
  for (int k = 0; k < 8; ++k) result[k] = vectors[k].sum();
#endif
  return result;
}

// Sums `value(group)` times 1, then x, y, then x^2, xy, y^2, up to the order given. The lanes are
// still to be added up. x is the same in every row, so it is applied last.
template <int kOrder, typename Value>
EIGEN_ALWAYS_INLINE void SumMoments(const Value& value, Lanes* moments) {
  Lanes plain[2], by_y[2], by_y2[2];
  for (int half = 0; half < 2; ++half) plain[half] = by_y[half] = by_y2[half] = Lanes::Zero();
  Lanes y = Lanes::Constant(PatchY(0));
  // Unrolled, the sums no longer stay in registers.
#pragma GCC unroll 1
  for (int group = 0; group < kPatchGroups; group += 2, y += 1) {
#pragma GCC unroll 2
    for (int half = 0; half < 2; ++half) {
      const Lanes term = value(group + half);
      plain[half] += term;
      if constexpr (kOrder > 0) by_y[half] += term * y;
      if constexpr (kOrder > 1) by_y2[half] += term * y.square();
    }
  }
  const Lanes left = PatchX(0), right = PatchX(1);
  moments[0] = plain[0] + plain[1];
  if constexpr (kOrder > 0) {
    moments[1] = plain[0] * left + plain[1] * right;
    moments[2] = by_y[0] + by_y[1];
  }
  if constexpr (kOrder > 1) {
    moments[3] = plain[0] * left.square() + plain[1] * right.square();
    moments[4] = by_y[0] * left + by_y[1] * right;
    moments[5] = by_y2[0] + by_y2[1];
  }
}

}  // namespace glomap_ext
