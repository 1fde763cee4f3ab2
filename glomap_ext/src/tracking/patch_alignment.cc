#include "tracking/patch_alignment.h"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "tracking/patch_sampling.h"

namespace glomap_ext {
namespace {

constexpr float kWindowSigma = 4;
constexpr float kMinVisibleShare = 0.6f;
constexpr float kMinCorrelation = 0.8f;
constexpr int kMaxIterations = 10;
// In pixels of the level. Coarse levels only have to reach the next one's basin.
constexpr float kFineTolerance = 0.04f, kCoarseTolerance = 0.15f, kMaxTravel = 6;
// A match this near the guess and this good needs no search through the levels.
constexpr float kDirectTravel = 1.5f, kDirectCorrelation = 0.88f, kDirectVariance = 1.5f;
// Nor does an edge need that search if its variance across itself is below this.
constexpr float kSharpEdgeVariance = 0.15f;
// Neighbouring pixels share their noise; this many count as one.
constexpr float kCorrelatedPixels = 12;
constexpr float kMinNoiseVariance = 0.25f;  // in squared grey levels
// How far the affine part is trusted to lie from the guess.
constexpr float kAffineSigma = 0.06f;
// A larger patch is less likely to be flat, which its residual does not show in full. A picture
// with a low floor shows little but flat walls.
constexpr float kCoarsePenalty = 4;
// Patches of higher levels only lead the way.
constexpr int kCoarsestResultLevel = 2;
// Mean squared slopes that do not move with the scene, so that they locate nothing: those of
// compression at level 0, which fade by a factor with each level; the share of an edge's slope that
// its jagged steps show along it; and the share of the residual's variance.
constexpr float kCodecSlope = 0.08f, kCodecFade = 0.6f, kJaggedShare = 0.012f, kNoiseSlope = 0.1f;
// In pixels of level 0, along a direction in which the patch shows nothing.
constexpr float kBlindSigma = 12;
// Pixels. Faint texture that moves less in the frame may be held there by compression, or be dirt.
constexpr float kMinFaintMotion = 3;
// Above this variance a larger patch is tried.
constexpr float kVagueVariance = 2;

// Parameters: translation (2), affine (4), gain, offset.
using Vector8 = Eigen::Matrix<float, 8, 1>;
using Matrix8 = Eigen::Matrix<float, 8, 8>;

struct Window {
  Window() {
    for (int group = 0; group < kPatchGroups; ++group) {
      const Lanes radius2 = PatchX(group).square() + PatchY(group) * PatchY(group);
      weight[group] = (-radius2 / (2 * kWindowSigma * kWindowSigma)).exp();
      sum += weight[group].sum();
    }
  }
  Patch weight;
  float sum = 0;
};

const Window& TheWindow() {
  static const Window window;
  return window;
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

// The directions across and along a patch's structure, and how much of each is signal.
struct Structure {
  Structure(const Eigen::Matrix2f& mean_square_slopes, float codec_slope) {
    Eigen::SelfAdjointEigenSolver<Eigen::Matrix2f> solver;
    solver.computeDirect(mean_square_slopes);
    axes = solver.eigenvectors();
    slopes = solver.eigenvalues().array().max(1e-9f);
    spurious = codec_slope + kJaggedShare * slopes[1];
  }

  Eigen::Array2f SignalShares(float noise) const {
    return (1 - (spurious + kNoiseSlope * noise) / slopes).max(0.0f);
  }

  Eigen::Matrix2f axes;  // the first column runs along
  Eigen::Array2f slopes;
  float spurious;
};

// Inverse compositional alignment on one pair of levels, in their pixels.
class LevelAligner {
 public:
  LevelAligner(const GreyImage& source, const GreyImage& target, int level, float floor)
      : source_(source),
        target_(target),
        level_(level),
        floor_(floor),
        codec_slope_(floor * kCodecSlope) {
    for (int k = 0; k < level; ++k) codec_slope_ *= kCodecFade;
  }

  PatchMatch Align(const Eigen::Vector2f& point, const PatchWarp& guess, float tolerance,
                   float max_travel) {
    PatchMatch match{guess};
    if (!WeighVisiblePixels(point, guess) || !ReadTemplate(point)) return match;
    const Structure structure = MeasureStructure();
    const Eigen::Array2f clean_shares = structure.SignalShares(0);
    if (clean_shares[1] == 0) return match;
    const float prior = kCorrelatedPixels * NoiseGuess() / (kAffineSigma * kAffineSigma);
    Matrix8 regularized = hessian_;
    regularized.diagonal().segment<4>(2).array() += prior;
    if (clean_shares[0] == 0) {
      // An edge stays where the guess has it along its length.
      regularized.topLeftCorner<2, 2>() += weight_sum_ * structure.slopes[1] *
                                           structure.axes.col(0) *
                                           structure.axes.col(0).transpose();
    }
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
      const Eigen::Array2f shares = structure.SignalShares(noise);
      if (shares[1] == 0) return match;
      match.covariance = Covariance(structure, shares, warp.affine,
                                    kCorrelatedPixels * (noise + floor_ * kMinNoiseVariance) *
                                        (level_ > 0 ? std::lerp(1.0f, kCoarsePenalty, floor_) : 1) *
                                        inverse->topLeftCorner<2, 2>());
      if (match.covariance.allFinite()) match.correlation = std::min(correlation, 1.0f);
      break;
    }
    return match;
  }

 private:
  // Less the slopes that a change of gain or offset explains as well.
  Structure MeasureStructure() const {
    Eigen::Matrix2f slopes = hessian_.topLeftCorner<2, 2>();
    for (const int k : {6, 7}) {
      slopes -= hessian_.col(k).head<2>() * hessian_.col(k).head<2>().transpose() / hessian_(k, k);
    }
    return {slopes / weight_sum_, codec_slope_};
  }

  // Only the signal's share of the slopes pulls a patch to its place, but noise acts on them all.
  Eigen::Matrix2f Covariance(const Structure& structure, const Eigen::Array2f& shares,
                             const Eigen::Matrix2f& affine, const Eigen::Matrix2f& of_fit) const {
    const Eigen::Array2f fitted = (structure.axes.transpose() * of_fit * structure.axes).diagonal();
    const float blind = kBlindSigma * kBlindSigma / static_cast<float>(1 << 2 * level_);
    const Eigen::Vector2f variances = (fitted / shares.square()).min(fitted.max(blind));
    const Eigen::Matrix2f axes = affine * structure.axes;
    return axes * variances.asDiagonal() * axes.transpose();
  }

  // The residual variance to expect: sensor noise, and a share of the contrast.
  float NoiseGuess() const { return floor_ + 0.01f * hessian_(6, 6) / hessian_(7, 7); }

  static Lanes Inside(const GreyImage& image, const Lanes& x, const Lanes& y) {
    const Lanes margin = x.min(y).min((image.width - 1.0f) - x).min((image.height - 1.0f) - y);
    return (margin - 1).max(0.0f).min(1.0f);
  }

  bool WeighVisiblePixels(const Eigen::Vector2f& point, const PatchWarp& guess) {
    const auto is_interior = [](const GreyImage& image, const Eigen::Array2f& center,
                                const Eigen::Array2f& reach) {
      return (center - reach >= 2).all() &&
             (center + reach <= Eigen::Array2f(image.width - 3, image.height - 3)).all();
    };
    const Window& window = TheWindow();
    weight_ = window.weight.data();
    weight_sum_ = window.sum;
    if (is_interior(source_, point, Eigen::Array2f::Constant(kPatchRadius)) &&
        is_interior(target_, guess.position, guess.Reach())) {
      return true;
    }
    Lanes sum = Lanes::Zero();
    for (int group = 0; group < kPatchGroups; ++group) {
      cropped_weight_[group] =
          window.weight[group] *
          Inside(source_, PatchX(group) + point.x(), Lanes::Constant(PatchY(group) + point.y())) *
          Inside(target_, guess.Coordinates(0, group), guess.Coordinates(1, group));
      sum += cropped_weight_[group];
    }
    weight_ = cropped_weight_.data();
    weight_sum_ = sum.sum();
    return weight_sum_ > kMinVisibleShare * window.sum;
  }

  // Reads the patch and its gradients, and sums the Hessian. False if the patch is blank.
  bool ReadTemplate(const Eigen::Vector2f& point) {
    constexpr int kStride = 24;
    alignas(32) float padded[(kPatchSide + 2) * kStride];
    SampleRectangle(source_, point.array() - (kPatchRadius + 1), kStride, kPatchSide + 2, padded);
    Patch values, slopes[2];
    for (int group = 0; group < kPatchGroups; ++group) {
      const float* const at = padded + (group / 2 + 1) * kStride + group % 2 * 8 + 1;
      values[group] = Lanes::Map(at);
      slopes[0][group] = 0.5f * (Lanes::Map(at + 1) - Lanes::Map(at - 1));
      slopes[1][group] = 0.5f * (Lanes::Map(at + kStride) - Lanes::Map(at - kStride));
    }
    Lanes sum;
    SumMoments<0>([&](int k) -> Lanes { return weight_[k] * values[k]; }, &sum);
    mean_ = sum.sum() / weight_sum_;
    for (int group = 0; group < kPatchGroups; ++group) {
      values[group] -= mean_;
      weighted_values_[group] = weight_[group] * values[group];
      for (int axis = 0; axis < 2; ++axis) {
        weighted_slopes_[axis][group] = weight_[group] * slopes[axis][group];
      }
    }
    SumHessian(values, slopes);
    return hessian_(6, 6) > floor_ * kMinNoiseVariance * weight_sum_;
  }

  // The first six parameters' derivatives are a slope (xy xy xy) times 1, x or y.
  void SumHessian(const Patch& values, const Patch* slopes) {
    constexpr int kSlopes = 0, kValues = 18, kOnes = 24, kEnergy = 30;
    Lanes moments[32];
    for (int pair = 0; pair < 3; ++pair) {
      const Patch &first = weighted_slopes_[pair / 2], &second = slopes[(pair + 1) / 2];
      SumMoments<2>([&](int k) -> Lanes { return first[k] * second[k]; },
                    moments + kSlopes + 6 * pair);
    }
    for (int axis = 0; axis < 2; ++axis) {
      const Patch& slope = weighted_slopes_[axis];
      SumMoments<1>([&](int k) -> Lanes { return slope[k] * values[k]; },
                    moments + kValues + 3 * axis);
      SumMoments<1>([&](int k) -> Lanes { return slope[k]; }, moments + kOnes + 3 * axis);
    }
    SumMoments<0>([&](int k) -> Lanes { return weighted_values_[k] * values[k]; },
                  moments + kEnergy);
    moments[31].setZero();
    float sums[32];
    for (int k = 0; k < 32; k += 8) Lanes::Map(sums + k) = SumEach(moments + k);

    constexpr int kMomentOfProduct[3][3] = {{0, 1, 2}, {1, 3, 4}, {2, 4, 5}};
#pragma GCC unroll 6
    for (int i = 0; i < 6; ++i) {
#pragma GCC unroll 6
      for (int j = 0; j < 6; ++j) {
        hessian_(j, i) = sums[kSlopes + 6 * (i % 2 + j % 2) + kMomentOfProduct[i / 2][j / 2]];
      }
      hessian_(i, 6) = hessian_(6, i) = sums[kValues + 3 * (i % 2) + i / 2];
      hessian_(i, 7) = hessian_(7, i) = sums[kOnes + 3 * (i % 2) + i / 2];
    }
    hessian_.bottomRightCorner<2, 2>() << sums[kEnergy], 0, 0, weight_sum_;
  }

  // The products of the warped target, less its mean, with the derivatives and with itself.
  Vector8 Correlate(const PatchWarp& warp, float& energy) const {
    Patch values;
    SamplePatch(target_, warp, mean_, values);
    // As SumMoments, but all in one loop, whose additions then overlap.
    Lanes by_parameter[8], squares = Lanes::Zero();
    for (Lanes& sum : by_parameter) sum.setZero();
    for (int half = 0; half < 2; ++half) {
      Lanes plain[] = {Lanes::Zero(), Lanes::Zero()}, y = Lanes::Constant(PatchY(0));
#pragma GCC unroll 2
      for (int group = half; group < kPatchGroups; group += 2, y += 1) {
        const Lanes weighted = weight_[group] * values[group], by_y = values[group] * y;
        for (int axis = 0; axis < 2; ++axis) {
          plain[axis] += weighted_slopes_[axis][group] * values[group];
          by_parameter[4 + axis] += weighted_slopes_[axis][group] * by_y;
        }
        by_parameter[6] += weighted_values_[group] * values[group];
        by_parameter[7] += weighted;
        squares += weighted * values[group];
      }
      for (int axis = 0; axis < 2; ++axis) {
        by_parameter[axis] += plain[axis];
        by_parameter[2 + axis] += plain[axis] * PatchX(half);
      }
    }
    const Vector8 products = SumEach(by_parameter);
    const float offset = products[7] / weight_sum_;
    energy = squares.sum() - offset * products[7];
    return products - offset * hessian_.col(7);
  }

  const GreyImage &source_, &target_;
  const int level_;
  const float floor_;
  float codec_slope_;
  const Lanes* weight_;
  Patch cropped_weight_, weighted_values_, weighted_slopes_[2];
  Matrix8 hessian_;
  float weight_sum_, mean_;
};

class PyramidAligner {
 public:
  PyramidAligner(const Pyramid& source, const Pyramid& target, const Eigen::Vector2f& point,
                 int octaves, float floor)
      : source_(source), target_(target), point_(point), octaves_(octaves), floor_(floor) {}

  // In pixels of level 0, but for `max_travel`.
  PatchMatch Align(int level, const PatchWarp& guess, float max_travel) const {
    // Only the largest patches average out enough noise for a lower floor.
    if (floor_ < 1 && level >= kCoarsestResultLevel) {
      const PatchMatch faint = Align(level, guess, max_travel, floor_);
      if ((faint.warp.position - point_).norm() > kMinFaintMotion) return faint;
    }
    return Align(level, guess, max_travel, 1);
  }

 private:
  PatchMatch Align(int level, const PatchWarp& guess, float max_travel, float floor) const {
    // Whichever image shows the patch larger is read from a higher level.
    const size_t source_level = level + std::max(0, -octaves_);
    const size_t target_level = level + std::max(0, octaves_);
    if (source_level >= source_.size() || target_level >= target_.size()) return {guess};
    const auto source_step = static_cast<float>(1 << source_level);
    const auto target_step = static_cast<float>(1 << target_level);
    PatchMatch match =
        LevelAligner(source_[source_level], target_[target_level], level, floor)
            .Align(point_ / source_step,
                   {guess.position / target_step, guess.affine * (source_step / target_step)},
                   level == 0 ? kFineTolerance : kCoarseTolerance, max_travel);
    match.warp = {match.warp.position * target_step,
                  match.warp.affine * (target_step / source_step)};
    match.covariance *= target_step * target_step;
    return match;
  }

  const Pyramid &source_, &target_;
  const Eigen::Vector2f point_;
  const int octaves_;
  const float floor_;
};

// The more precise of two levels' answers. An edge takes its place along its length from the other.
PatchMatch Combine(const PatchMatch& first, const PatchMatch& second) {
  if (first.correlation == 0) return second;
  if (second.correlation == 0) return first;
  const bool is_first = first.covariance.determinant() < second.covariance.determinant();
  PatchMatch best = is_first ? first : second;
  const PatchMatch& other = is_first ? second : first;
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix2f> solver;
  solver.computeDirect(best.covariance);
  const Eigen::Vector2f along = solver.eigenvectors().col(1);
  const float gain = solver.eigenvalues()[1] - along.dot(other.covariance * along);
  if (gain > 0) {
    best.warp.position += along * along.dot(other.warp.position - best.warp.position);
    best.covariance -= gain * along * along.transpose();
  }
  return best;
}

}  // namespace

PatchMatch AlignPatch(const Pyramid& source, const Pyramid& target, const Eigen::Vector2f& point,
                      const PatchWarp& guess, int coarsest_level, float floor) {
  PatchMatch best{guess};
  const float area_ratio = guess.affine.determinant();
  if (!(area_ratio > 1.0f / 64 && area_ratio < 64)) return best;
  const PyramidAligner aligner(source, target, point,
                               static_cast<int>(std::lround(0.5f * std::log2(area_ratio))), floor);
  int widest_tried = 0;
  if (coarsest_level > 0) {
    const PatchMatch direct = aligner.Align(0, guess, kDirectTravel);
    if (direct.correlation > kDirectCorrelation) {
      if (direct.covariance.trace() < kDirectVariance) return direct;
      if (direct.covariance.determinant() < kSharpEdgeVariance * direct.covariance.trace()) {
        best = direct;
      }
    }
  }
  if (best.correlation == 0) {
    PatchWarp warp = guess;
    for (int level = coarsest_level; level >= 0; --level) {
      const PatchMatch match = aligner.Align(level, warp, kMaxTravel);
      if (match.correlation == 0) continue;
      warp = match.warp;
      if (level <= kCoarsestResultLevel) best = Combine(best, match);
    }
    widest_tried = coarsest_level;
  }
  // A dark, noisy or soft patch has its signal at a larger scale, and an edge may end there.
  for (int level = widest_tried + 1; level <= kCoarsestResultLevel; ++level) {
    if (best.correlation > 0 && best.covariance.trace() < kVagueVariance) break;
    best = Combine(best, aligner.Align(level, best.warp, kDirectTravel));
  }
  return best;
}

}  // namespace glomap_ext
