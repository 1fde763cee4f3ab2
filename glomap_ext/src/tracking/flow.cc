#include "tracking/flow.h"

#include <Eigen/LU>
#include <algorithm>

#include "tracking/median.h"

namespace glomap_ext {
namespace {

constexpr int kSide = 8, kStride = 4;
constexpr float kCenter = 0.5f * (kSide - 1);
constexpr int kIterationsPerPass = 4;
constexpr float kTolerance = 0.03f;  // pixels of the level
// In squared grey levels; it holds a blank patch where its neighbours put it.
constexpr float kDamping = 4;
constexpr float kMaxStretch = 0.3f;

// Its edge pixels repeat for a patch's width and more.
class PaddedImage {
 public:
  explicit PaddedImage(const GreyImage& image)
      : last_(image.width - 1, image.height - 1),
        stride_(image.width + 2 * kMargin),
        pixels_(static_cast<size_t>(stride_) * (image.height + 2 * kMargin)) {
    for (int y = -kMargin; y < image.height + kMargin; ++y) {
      const std::uint16_t* const source =
          image.pixels + std::clamp(y, 0, image.height - 1) * image.width;
      float* const row = &pixels_[(y + kMargin) * stride_ + kMargin];
      for (int x = 0; x < image.width; ++x) row[x] = source[x] * (1.0f / 256);
      std::fill_n(row - kMargin, kMargin, row[0]);
      std::fill_n(row + image.width, kMargin, row[image.width - 1]);
    }
  }

  Lanes::ConstMapType Row(int x, int y) const {
    return Lanes::Map(&pixels_[(y + kMargin) * stride_ + x + kMargin]);
  }

  // The nearest place for a patch's first pixel from which all of it can be read.
  Eigen::Array2f Clamp(const Eigen::Array2f& corner) const {
    return corner.max(-static_cast<float>(kSide)).min(last_);
  }

 private:
  static constexpr int kMargin = kSide + 2;

  const Eigen::Array2f last_;
  const int stride_;
  std::vector<float> pixels_;
};

// One patch's translation, whatever the change of brightness.
class PatchSearch {
 public:
  PatchSearch(const PaddedImage& from, const PaddedImage& to, int left, int top, float damping)
      : to_(to), corner_(left, top) {
    Lanes sums[8];
    for (Lanes& sum : sums) sum.setZero();
    for (int row = 0; row < kSide; ++row) {
      const int y = top + row;
      values_[row] = from.Row(left, y);
      slopes_[0][row] = 0.5f * (from.Row(left + 1, y) - from.Row(left - 1, y));
      slopes_[1][row] = 0.5f * (from.Row(left, y + 1) - from.Row(left, y - 1));
      for (int axis = 0; axis < 2; ++axis) {
        sums[axis] += slopes_[axis][row];
        sums[2 + axis] += slopes_[axis][row].square();
      }
      sums[4] += slopes_[0][row] * slopes_[1][row];
    }
    const Lanes total = SumEach(sums);
    mean_slope_ = total.head<2>() / (kSide * kSide);
    Eigen::Matrix2f hessian;
    hessian << total[2] + damping, total[4], total[4], total[3] + damping;
    inverse_ = (hessian - mean_slope_ * total.head<2>().matrix().transpose()).inverse();
  }

  // From the best of `starts`.
  Eigen::Vector2f Solve(std::span<const Eigen::Vector2f> starts) const {
    Trial best = Try(starts[0]);
    for (const Eigen::Vector2f& start : starts.subspan(1)) {
      if ((start - best.motion).squaredNorm() < 0.25f) continue;
      if (const Trial trial = Try(start); trial.cost < best.cost) best = trial;
    }
    for (int iteration = 0; iteration < kIterationsPerPass; ++iteration) {
      if (!(best.step.squaredNorm() < kStride * kStride)) break;
      if (best.step.squaredNorm() < kTolerance * kTolerance) return best.motion + best.step;
      const Trial trial = Try(best.motion + best.step);
      if (!(trial.cost < best.cost)) break;
      best = trial;
    }
    return best.motion;
  }

 private:
  struct Trial {
    Eigen::Vector2f motion, step;
    float cost;
  };

  Trial Try(const Eigen::Vector2f& motion) const {
    const Eigen::Array2f corner = to_.Clamp(corner_ + motion.array()), whole = corner.floor();
    const int left = static_cast<int>(whole.x()), top = static_cast<int>(whole.y());
    const float right = corner.x() - whole.x(), below = corner.y() - whole.y();
    const auto across = [&](int row) -> Lanes {
      return to_.Row(left, top + row) * (1 - right) + to_.Row(left + 1, top + row) * right;
    };
    Lanes sums[8], upper = across(0);
    for (Lanes& sum : sums) sum.setZero();
    for (int row = 0; row < kSide; ++row) {
      const Lanes lower = across(row + 1), error = upper + below * (lower - upper) - values_[row];
      for (int axis = 0; axis < 2; ++axis) sums[axis] += error * slopes_[axis][row];
      sums[2] += error;
      sums[3] += error.square();
      upper = lower;
    }
    const Lanes total = SumEach(sums);
    const Eigen::Vector2f gradient = total.head<2>().matrix() - total[2] * mean_slope_;
    return {motion, -inverse_ * gradient, total[3] - total[2] * total[2] / (kSide * kSide)};
  }

  const PaddedImage& to_;
  const Eigen::Array2f corner_;
  Lanes values_[kSide], slopes_[2][kSide];
  Eigen::Vector2f mean_slope_;
  Eigen::Matrix2f inverse_;
};

}  // namespace

Flow::Flow(const Pyramid& from, const Pyramid& to, int max_pixels, float floor) {
  for (int level = static_cast<int>(from.size()) - 1; level >= 0; --level) {
    const bool is_first = level + 1 == std::ssize(from);
    if (!is_first && from[level].width * from[level].height > max_pixels) break;
    Refine(from[level], to[level], static_cast<float>(1 << level), floor * kDamping);
  }
}

void Flow::Refine(const GreyImage& from, const GreyImage& to, float pixel, float damping) {
  const auto count = [](int side) { return std::max(0, side - kSide + kStride / 2) / kStride + 1; };
  const int width = count(from.width), height = count(from.height);
  std::vector<Eigen::Vector2f> found(width * height);
  for (int k = 0; k < width * height; ++k) {
    const Eigen::Array2f center = Eigen::Array2f(k % width, k / width) * kStride + kCenter;
    found[k] = At(center * pixel) / pixel;
  }
  const auto near = [&](int x, int y) -> const Eigen::Vector2f& {
    return found[std::clamp(y, 0, height - 1) * width + std::clamp(x, 0, width - 1)];
  };

  // Forwards and then backwards, each patch also tries the motions of those just solved.
  const PaddedImage source(from), target(to);
  for (const int way : {1, -1}) {
    for (int k = way > 0 ? 0 : width * height - 1; k >= 0 && k < width * height; k += way) {
      const int x = k % width, y = k / width;
      const Eigen::Vector2f starts[] = {found[k], near(x - way, y), near(x, y - way)};
      found[k] = PatchSearch(source, target, x * kStride, y * kStride, damping).Solve(starts);
    }
  }

  pixel_ = pixel;
  size_ = {width, height};
  motions_.resize(found.size());
  for (int k = 0; k < width * height; ++k) {
    Eigen::Array4f around[9];
    for (int n = 0; n < 9; ++n) {
      const Eigen::Vector2f& motion = near(k % width + n % 3 - 1, k / width + n / 3 - 1);
      around[n] = {motion.x(), motion.y(), 0, 0};
    }
    motions_[k] = pixel * Median<Eigen::Array4f>(around).head<2>();
  }
}

Eigen::Vector2f Flow::At(const Eigen::Vector2f& point) const {
  const Eigen::Array2f cell =
      ((point.array() / pixel_ - kCenter) / kStride).max(0.0f).min((size_ - 1).cast<float>());
  const Eigen::Array2i first = cell.cast<int>(), second = (first + 1).min(size_ - 1);
  const Eigen::Array2f share = cell - first.cast<float>();
  const auto across = [&](int row) -> Eigen::Vector2f {
    const Eigen::Vector2f* const motions = &motions_[row * size_.x()];
    return (1 - share.x()) * motions[first.x()] + share.x() * motions[second.x()];
  };
  return (1 - share.y()) * across(first.y()) + share.y() * across(second.y());
}

PatchWarp Flow::Advect(const PatchWarp& warp) const {
  // The slopes of a plane through four samples, wide apart because each is noisy.
  const float reach = 1.5f * kStride * pixel_;
  Eigen::Matrix2f stretch = Eigen::Matrix2f::Zero();
  for (int corner = 0; corner < 4; ++corner) {
    const Eigen::Vector2f way(corner % 2 * 2 - 1, corner / 2 * 2 - 1);
    stretch += At(warp.position + reach * way) * way.transpose() / (4 * reach);
  }
  stretch = stretch.cwiseMax(-kMaxStretch).cwiseMin(kMaxStretch);
  return {warp.position + At(warp.position), warp.affine + stretch * warp.affine};
}

}  // namespace glomap_ext
