#include "tracking/patch_alignment.h"

#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

namespace glomap_ext {
namespace {

constexpr int kSide = 16, kGroups = kSide * kSide / 8;
constexpr float kRadius = 0.5f * (kSide - 1);
constexpr float kWindowSigma = 4;
constexpr float kMinVisibleShare = 0.6f;
constexpr float kMinCorrelation = 0.8f;
constexpr int kMaxIterations = 10;
// In pixels of the level. Coarse levels only have to reach the next one's basin.
constexpr float kFineTolerance = 0.04f, kCoarseTolerance = 0.15f, kMaxTravel = 6;
// A match this near the guess and this good needs no search through the levels.
constexpr float kDirectTravel = 1.5f, kDirectCorrelation = 0.88f, kDirectVariance = 1.5f;
// Neighbouring pixels share their noise; this many count as one.
constexpr float kCorrelatedPixels = 12;
constexpr float kMinNoiseVariance = 0.25f;  // in squared grey levels
// How far the affine part is trusted to lie from the guess.
constexpr float kAffineSigma = 0.06f;
// A larger patch is less likely to be flat, which its residual does not show in full.
constexpr float kCoarsePenalty = 4;
// Patches of higher levels only lead the way.
constexpr int kCoarsestResultLevel = 2;

// Parameters: translation (2), affine (4), gain, offset.
using Vector8 = Eigen::Matrix<float, 8, 1>;
using Matrix8 = Eigen::Matrix<float, 8, 8>;
using Patch = std::array<Lanes, kGroups>;

struct Grid {
  Grid() {
    for (int group = 0; group < kGroups; ++group) {
      x[group] = Lanes::LinSpaced(0, 7) + (group % 2 * 8 - kRadius);
      y[group].setConstant(group / 2 - kRadius);
      window[group] =
          (-(x[group].square() + y[group].square()) / (2 * kWindowSigma * kWindowSigma)).exp();
      window_sum += window[group].sum();
    }
  }
  Patch x, y, window;
  float window_sum = 0;
};

const Grid& TheGrid() {
  static const Grid grid;
  return grid;
}

// Gauss-Jordan without pivoting: the matrix is positive definite.
std::optional<Matrix8> Invert(Matrix8 matrix) {
  Matrix8 inverse = Matrix8::Identity();
  for (int k = 0; k < 8; ++k) {
    if (!(matrix(k, k) > 0)) return std::nullopt;
    const float scale = 1 / matrix(k, k);
    const Vector8 pivot = matrix.col(k) * scale, inverse_pivot = inverse.col(k) * scale;
    for (int column = 0; column < 8; ++column) {
      const float entry = matrix(k, column);
      matrix.col(column) -= pivot * entry;
      inverse.col(column) -= inverse_pivot * entry;
    }
    matrix.col(k) = pivot;
    inverse.col(k) = inverse_pivot;
  }
  return inverse;
}

// Inverse compositional alignment on one pair of levels, in their pixels.
class LevelAligner {
 public:
  LevelAligner(const GreyImage& source, const GreyImage& target)
      : source_(source), target_(target), grid_(TheGrid()) {}

  PatchMatch Align(const Eigen::Vector2f& point, const PatchWarp& guess, float tolerance,
                   float max_travel) {
    PatchMatch match{guess};
    if (!WeighVisiblePixels(point, guess) || !ReadTemplate(point)) return match;
    const float prior = kCorrelatedPixels * NoiseGuess() / (kAffineSigma * kAffineSigma);
    Matrix8 regularized = hessian_;
    regularized.diagonal().segment<4>(2).array() += prior;
    const std::optional<Matrix8> inverse = Invert(regularized);
    if (!inverse) return match;

    PatchWarp& warp = match.warp;
    for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
      float energy;
      Vector8 right_side = Correlate(warp, energy);
      if (!(energy > 0)) return match;
      const float gain = std::sqrt(energy / hessian_(6, 6));
      const float correlation = right_side[6] / (gain * hessian_(6, 6));
      right_side = right_side / gain - hessian_.col(6);
      const Eigen::Matrix2f excess =
          guess.affine.inverse() * warp.affine - Eigen::Matrix2f::Identity();
      right_side.segment<4>(2) += prior * excess.reshaped();
      const Vector8 step = inverse->lazyProduct(right_side);
      warp.affine *=
          (Eigen::Matrix2f::Identity() + step.segment<4>(2).reshaped(2, 2)).inverse().eval();
      warp.position -= warp.affine * step.head<2>();
      if (!((warp.position - guess.position).norm() < max_travel)) return match;

      const float shift = step.head<2>().norm();
      const bool last = iteration + 1 == kMaxIterations;
      if (shift > (last ? 10 : 1) * tolerance) continue;
      if (correlation < kMinCorrelation || !(warp.affine.determinant() > 0)) return match;
      const float noise = 2 * std::max(0.0f, 1 - correlation) * hessian_(6, 6) / hessian_(7, 7);
      match.covariance = kCorrelatedPixels * (noise + kMinNoiseVariance) * warp.affine *
                         inverse->topLeftCorner<2, 2>() * warp.affine.transpose();
      if (match.covariance.allFinite()) match.correlation = std::min(correlation, 1.0f);
      break;
    }
    return match;
  }

 private:
  // The residual variance to expect: sensor noise, and a share of the contrast.
  float NoiseGuess() const { return 1 + 0.01f * hessian_(6, 6) / hessian_(7, 7); }

  static Lanes Inside(const GreyImage& image, const Lanes& x, const Lanes& y) {
    const Lanes margin = x.min(y).min((image.width - 1.0f) - x).min((image.height - 1.0f) - y);
    return (margin - 1).max(0.0f).min(1.0f);
  }

  EIGEN_ALWAYS_INLINE Lanes Warped(const PatchWarp& warp, int axis, int group) const {
    return warp.position[axis] + warp.affine(axis, 0) * grid_.x[group] +
           warp.affine(axis, 1) * grid_.y[group];
  }

  bool WeighVisiblePixels(const Eigen::Vector2f& point, const PatchWarp& guess) {
    const auto is_interior = [](const GreyImage& image, const Eigen::Array2f& center,
                                const Eigen::Array2f& reach) {
      return (center - reach >= 2).all() &&
             (center + reach <= Eigen::Array2f(image.width - 3, image.height - 3)).all();
    };
    if (is_interior(source_, point, Eigen::Array2f::Constant(kRadius)) &&
        is_interior(target_, guess.position, kRadius * guess.affine.cwiseAbs().rowwise().sum())) {
      weight_ = grid_.window;
      weight_sum_ = grid_.window_sum;
      return true;
    }
    Lanes sum = Lanes::Zero();
    for (int group = 0; group < kGroups; ++group) {
      weight_[group] = grid_.window[group] *
                       Inside(source_, grid_.x[group] + point.x(), grid_.y[group] + point.y()) *
                       Inside(target_, Warped(guess, 0, group), Warped(guess, 1, group));
      sum += weight_[group];
    }
    weight_sum_ = sum.sum();
    return weight_sum_ > kMinVisibleShare * grid_.window_sum;
  }

  // Reads the patch and its gradients, and sums the Hessian. False if the patch is blank.
  bool ReadTemplate(const Eigen::Vector2f& point) {
    constexpr int kStride = 24;
    alignas(32) float padded[(kSide + 2) * kStride];
    SampleRectangle(source_, point.array() - (kRadius + 1), kStride, kSide + 2, padded);
    Patch values;
    Lanes sum = Lanes::Zero();
    for (int group = 0; group < kGroups; ++group) {
      const float* const at = padded + (group / 2 + 1) * kStride + group % 2 * 8 + 1;
      values[group] = Lanes::Map(at);
      basis_[0][group] = 0.5f * (Lanes::Map(at + 1) - Lanes::Map(at - 1));
      basis_[1][group] = 0.5f * (Lanes::Map(at + kStride) - Lanes::Map(at - kStride));
      sum += weight_[group] * values[group];
    }
    mean_ = sum.sum() / weight_sum_;
    for (int group = 0; group < kGroups; ++group) {
      for (int axis = 0; axis < 2; ++axis) {
        basis_[2 + axis][group] = basis_[axis][group] * grid_.x[group];
        basis_[4 + axis][group] = basis_[axis][group] * grid_.y[group];
      }
      basis_[6][group] = values[group] - mean_;
      basis_[7][group].setOnes();
    }
    SumHessianColumns(std::make_integer_sequence<int, 8>());
    return hessian_(6, 6) > kMinNoiseVariance * weight_sum_;
  }

  template <int... kColumns>
  void SumHessianColumns(std::integer_sequence<int, kColumns...>) {
    (SumHessianColumn<kColumns>(), ...);
  }

  template <int kColumn>
  void SumHessianColumn() {
    std::array<Lanes, kColumn + 1> sums;
    for (Lanes& sum : sums) sum.setZero();
    for (int group = 0; group < kGroups; ++group) {
      const Lanes weighted = weight_[group] * basis_[kColumn][group];
#pragma GCC unroll 8
      for (int row = 0; row <= kColumn; ++row) sums[row] += weighted * basis_[row][group];
    }
    for (int row = 0; row <= kColumn; ++row) {
      hessian_(row, kColumn) = hessian_(kColumn, row) = sums[row].sum();
    }
  }

  // The products of the warped target, less its mean, with the basis and with itself.
  Vector8 Correlate(const PatchWarp& warp, float& energy) const {
    Patch values;
    for (int group = 0; group < kGroups; ++group) {
      values[group] = Sample(target_, Warped(warp, 0, group), Warped(warp, 1, group)) - mean_;
    }
    std::array<Lanes, 8> sums;
    for (Lanes& sum : sums) sum.setZero();
    Lanes squares = Lanes::Zero();
    for (int group = 0; group < kGroups; ++group) {
      const Lanes weighted = weight_[group] * values[group];
      squares += weighted * values[group];
#pragma GCC unroll 8
      for (int k = 0; k < 8; ++k) sums[k] += weighted * basis_[k][group];
    }
    Vector8 products;
    for (int k = 0; k < 8; ++k) products[k] = sums[k].sum();
    const float offset = products[7] / weight_sum_;
    energy = squares.sum() - offset * products[7];
    return products - offset * hessian_.col(7);
  }

  const GreyImage &source_, &target_;
  const Grid& grid_;
  Patch weight_;
  std::array<Patch, 8> basis_;
  Matrix8 hessian_;
  float weight_sum_, mean_;
};

class PyramidAligner {
 public:
  PyramidAligner(const Pyramid& source, const Pyramid& target, const Eigen::Vector2f& point,
                 int octaves)
      : source_(source), target_(target), point_(point), octaves_(octaves) {}

  // In pixels of level 0, but for `max_travel`.
  PatchMatch Align(int level, const PatchWarp& guess, float max_travel) const {
    // Whichever image shows the patch larger is read from a higher level.
    const size_t source_level = level + std::max(0, -octaves_);
    const size_t target_level = level + std::max(0, octaves_);
    if (source_level >= source_.size() || target_level >= target_.size()) return {guess};
    const auto source_step = static_cast<float>(1 << source_level);
    const auto target_step = static_cast<float>(1 << target_level);
    PatchMatch match =
        LevelAligner(source_[source_level], target_[target_level])
            .Align(point_ / source_step,
                   {guess.position / target_step, guess.affine * (source_step / target_step)},
                   level == 0 ? kFineTolerance : kCoarseTolerance, max_travel);
    match.warp = {match.warp.position * target_step,
                  match.warp.affine * (target_step / source_step)};
    match.covariance *= target_step * target_step * (level > 0 ? kCoarsePenalty : 1);
    return match;
  }

 private:
  const Pyramid &source_, &target_;
  const Eigen::Vector2f point_;
  const int octaves_;
};

}  // namespace

PatchMatch AlignPatch(const Pyramid& source, const Pyramid& target, const Eigen::Vector2f& point,
                      const PatchWarp& guess, int coarsest_level) {
  PatchMatch best{guess};
  const float area_ratio = guess.affine.determinant();
  if (!(area_ratio > 1.0f / 64 && area_ratio < 64)) return best;
  const PyramidAligner aligner(source, target, point,
                               static_cast<int>(std::lround(0.5f * std::log2(area_ratio))));
  if (coarsest_level > 0) {
    const PatchMatch direct = aligner.Align(0, guess, kDirectTravel);
    if (direct.correlation > kDirectCorrelation && direct.covariance.trace() < kDirectVariance)
      return direct;
  }
  PatchWarp warp = guess;
  for (int level = coarsest_level; level >= 0; --level) {
    const PatchMatch match = aligner.Align(level, warp, kMaxTravel);
    if (match.correlation == 0) continue;
    warp = match.warp;
    if (level <= kCoarsestResultLevel &&
        (best.correlation == 0 || match.covariance.trace() < best.covariance.trace())) {
      best = match;
    }
  }
  return best;
}

}  // namespace glomap_ext
