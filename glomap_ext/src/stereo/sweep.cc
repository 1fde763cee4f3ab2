#include "stereo/sweep.h"

#include <algorithm>
#include <vector>

// The eight lanes are eight depths, so that they sample along one epipolar line.

namespace glomap_ext {
namespace {

constexpr int kRadius = 2, kSide = 2 * kRadius + 1;
constexpr float kMidGrey = 128;  // taken off, so that sums of squares keep their digits
// Sources are averaged harmonically, with this added: one that is occluded then counts little.
constexpr float kSoftness = 0.15f;
// The cost where no source shows a textured window.
constexpr float kUnseen = 0.5f;

template <typename T>
struct Moments {
  T sum, squares, products;  // of the samples, and of their products with the reference

  Moments operator+(const Moments& other) const {
    return {sum + other.sum, squares + other.squares, products + other.products};
  }
};

// Calls `fill(y, moments)` for each row, and `use(x, y, sums)` for the window around each pixel.
template <typename T, typename Fill, typename Use>
EIGEN_ALWAYS_INLINE void OverWindows(int width, int height, const Fill& fill, const Use& use) {
  std::vector<Moments<T>> row(width + 2 * kRadius), ring(kSide * width);
  for (int y = -kRadius; y < height + kRadius; ++y) {
    if (y == -kRadius || (y > 0 && y < height)) {
      fill(std::max(y, 0), row.data() + kRadius);
      std::fill_n(row.begin(), kRadius, row[kRadius]);
      std::fill_n(row.rbegin(), kRadius, row[kRadius + width - 1]);
    }
    Moments<T>* const across = ring.data() + (y + kRadius) % kSide * width;
    for (int x = 0; x < width; ++x) {
      across[x] = row[x] + row[x + 1] + row[x + 2] + row[x + 3] + row[x + 4];
    }
    for (int x = 0; x < width && y >= kRadius; ++x) {
      const Moments<T>* const top = ring.data() + x;
      use(x, y - kRadius, top[0] + top[width] + top[2 * width] + top[3 * width] + top[4 * width]);
    }
  }
}

// 1 where positive and 0 elsewhere, but for a ramp too narrow to matter.
EIGEN_ALWAYS_INLINE Lanes Step(const Lanes& values) { return (values * 1e9f).max(0.0f).min(1.0f); }

}  // namespace

void SweepPlanes(const GreyImage& reference, std::span<const SourceView> sources,
                 std::span<const float> inverse_depths, float noise, float* costs) {
  const int width = reference.width, height = reference.height, count = width * height;
  constexpr float kShare = 1.0f / (kSide * kSide);
  std::vector<float> greys(count), means(count), variances(count);
  for (int i = 0; i < count; ++i) greys[i] = reference.pixels[i] / 256.0f - kMidGrey;
  OverWindows<float>(
      width, height,
      [&](int y, Moments<float>* row) {
        for (int x = 0; x < width; ++x) {
          const float grey = greys[y * width + x];
          row[x] = {grey, grey * grey, 0};
        }
      },
      [&](int x, int y, const Moments<float>& sums) {
        const float mean = means[y * width + x] = sums.sum * kShare;
        variances[y * width + x] = std::max(0.0f, sums.squares * kShare - mean * mean);
      });

  std::vector<Lanes> seen(count), weights(count), is_shown(kSide * width);
  for (size_t first = 0; first < inverse_depths.size(); first += 8) {
    const Lanes w = Lanes::Map(inverse_depths.data() + first);
    std::ranges::fill(seen, Lanes::Zero());
    std::ranges::fill(weights, Lanes::Zero());
    for (const SourceView& source : sources) {
      const GreyImage image = source.image;
      const Eigen::Matrix<float, 3, 4> m = source.from_reference;
      const auto warp = [&](int y, Moments<Lanes>* row) {
        const Eigen::Vector3f start = m.col(1) * static_cast<float>(y) + m.col(2);
        for (int x = 0; x < width; ++x) {
          const Eigen::Vector3f far = m.col(0) * static_cast<float>(x) + start;
          const Lanes z = w * m(2, 3) + far.z(), scale = z.max(1e-9f).inverse();
          const Lanes u = (w * m(0, 3) + far.x()) * scale, v = (w * m(1, 3) + far.y()) * scale;
          const Lanes grey = Sample(image, u, v), level = grey - kMidGrey;
          const Lanes inside = u.min(v).min(image.width - 1.0f - u).min(image.height - 1.0f - v);
          is_shown[y % kSide * width + x] = Step(inside.min(z).min(grey));
          row[x] = {level, level.square(), level * greys[y * width + x]};
        }
      };
      OverWindows<Lanes>(width, height, warp, [&](int x, int y, const Moments<Lanes>& sums) {
        const int i = y * width + x;
        const Lanes mean = sums.sum * kShare;
        const Lanes both = (sums.squares * kShare - mean.square()).max(0.0f) + variances[i];
        const Lanes difference = both - 2 * (sums.products * kShare - mean * means[i]);
        // Unlike a correlation, this also tells a plain window from a textured one.
        const Lanes total = both + 2 * noise, shown = is_shown[y % kSide * width + x];
        seen[i] += shown;
        weights[i] += shown * total / (difference.max(0.0f).min(total) + kSoftness * total);
      });
    }
    for (int i = 0; i < count; ++i) {
      const float unseen = kUnseen * variances[i] / (variances[i] + noise);
      Lanes::Map(costs + i * inverse_depths.size() + first) =
          (seen[i] + 1e-3f) / (weights[i] + 1e-3f / (unseen + kSoftness)) - kSoftness;
    }
  }
}

}  // namespace glomap_ext
