#include "stereo/aggregation.h"

#include <Eigen/Core>
#include <algorithm>
#include <vector>

namespace glomap_ext {
namespace {

using Lanes = Eigen::Array<float, 8, 1>;
using Row = Eigen::ArrayXf;

constexpr float kNever = 1e30f;

// The sum over the four directions. `arrive(before, pixel, jump, k)` is the least cost of coming to
// labels k to k + 7 from those `before`, whose least is 0 and which have a neighbour on each side.
template <typename Arrive>
EIGEN_ALWAYS_INLINE Row Aggregate(const CostVolume& volume, const Arrive& arrive) {
  const int width = volume.width, height = volume.height, labels = volume.labels;
  Row sums = Row::Zero(Eigen::Index{width} * height * labels), next(labels);
  const auto advance = [&](float* path, Eigen::Index pixel, float jump) {
    Lanes least = Lanes::Constant(kNever);
    for (int k = 0; k < labels; k += 8) {
      const Lanes cost =
          Lanes::Map(volume.costs + pixel * labels + k) + arrive(path, pixel, jump, k);
      next.segment<8>(k) = cost;
      sums.segment<8>(pixel * labels + k) += cost;
      least = least.min(cost);
    }
    const float lowest = least.minCoeff();
    for (int k = 0; k < labels; k += 8) Lanes::Map(path + k) = next.segment<8>(k) - lowest;
  };
  // A path for each column, and one for the row. A free jump starts a path.
  std::vector<float> paths((width + 1) * (labels + 1) + 1, kNever);
  const auto path = [&](int number) { return paths.data() + 1 + number * (labels + 1); };
  for (const bool is_back : {false, true}) {
    for (int row = 0; row < height; ++row) {
      for (int column = 0; column < width; ++column) {
        const int x = is_back ? width - 1 - column : column, y = is_back ? height - 1 - row : row;
        const Eigen::Index pixel = Eigen::Index{y} * width + x;
        advance(path(width), pixel, column ? volume.jumps[2 * (pixel + is_back)] : 0);
        advance(path(x), pixel, row ? volume.jumps[2 * (pixel + is_back * width) + 1] : 0);
      }
    }
  }
  return sums;
}

int Cheapest(const float* costs, int count) {
  const float least = Row::Map(costs, count).minCoeff();
  return std::min<int>(std::find(costs, costs + count, least) - costs, count - 1);
}

}  // namespace

void ChooseDepths(const CostVolume& volume, float step, float* labels) {
  const Row sums = Aggregate(volume, [&](const float* before, Eigen::Index, float jump, int k) {
    const Lanes beside = Lanes::Map(before + k - 1).min(Lanes::Map(before + k + 1));
    return Lanes(Lanes::Map(before + k).min(beside + step).min(jump));
  });
  for (Eigen::Index pixel = 0; pixel < sums.size() / volume.labels; ++pixel) {
    const float* const own = sums.data() + pixel * volume.labels;
    const int best = Cheapest(own, volume.labels);
    labels[pixel] = static_cast<float>(best);
    if (best == 0 || best == volume.labels - 1) continue;
    // The penalties pull the sums towards whole labels, so the pixel's own costs go first.
    const float* const raw = volume.costs + pixel * volume.labels;
    const auto mixed = [&](int k) { return raw[k] + own[k] / 32; };
    const float curvature = mixed(best - 1) + mixed(best + 1) - 2 * mixed(best);
    const float shift = (mixed(best - 1) - mixed(best + 1)) / (2 * std::max(curvature, 1e-6f));
    labels[pixel] += std::clamp(shift, -0.5f, 0.5f);
  }
}

void ChooseSurfaces(const CostVolume& volume, const float* log_depths, float crease, float gap,
                    int* labels) {
  const int count = volume.labels;
  const Row sums =
      Aggregate(volume, [&](const float* before, Eigen::Index pixel, float jump, int k) {
        const float* const depths = log_depths + pixel * count;
        Lanes least = Lanes::Map(before + k).min(jump);
        for (int from = 0; from < count; ++from) {
          if (before[from] >= (1 - crease) * jump) continue;
          const Lanes apart = (Lanes::Map(depths + k) - depths[from]).abs() * (jump / gap);
          least = least.min(apart + (before[from] + crease * jump));
        }
        return least;
      });
  for (Eigen::Index pixel = 0; pixel < sums.size() / count; ++pixel) {
    labels[pixel] = Cheapest(sums.data() + pixel * count, count);
  }
}

}  // namespace glomap_ext
