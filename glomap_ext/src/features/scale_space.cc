#include "features/scale_space.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <optional>

namespace glomap_ext {
namespace {

constexpr float kPictureSigma = 0.5f;  // of the blur that a picture comes with
constexpr int kMinSide = 16, kBorder = 4;
constexpr float kMaxElongation = 10;  // the ratio of the two curvatures

float SigmaOf(float layer) { return kBaseSigma * std::exp2(layer / kLayersPerOctave); }

// result[x] = taps[0] * middle[x] + the sum of taps[k] * (before(k)[x] + after(k)[x]).
template <typename Before, typename After>
EIGEN_ALWAYS_INLINE void Convolve(const Eigen::ArrayXf& taps, const Before& before,
                                  const After& after, Eigen::Index width, float* result) {
  // So many sums stay in registers. The last run overlaps the one before.
  constexpr Eigen::Index kRun = kMinSide;
  using Run = Eigen::Array<float, kRun, 1>;
  for (Eigen::Index start = 0; start < width; start += 2 * kRun) {
    const Eigen::Index x = std::min(start, width - kRun), u = std::min(start + kRun, width - kRun);
    Run left = taps[0] * Run::Map(before(0) + x), right = taps[0] * Run::Map(before(0) + u);
    for (int k = 1; k < taps.size(); ++k) {
      left += taps[k] * (Run::Map(before(k) + x) + Run::Map(after(k) + x));
      right += taps[k] * (Run::Map(before(k) + u) + Run::Map(after(k) + u));
    }
    Run::Map(result + x) = left;
    Run::Map(result + u) = right;
  }
}

[[gnu::flatten]] FloatImage Blur(const FloatImage& image, float sigma) {
  const int radius = static_cast<int>(std::ceil(3 * sigma));
  const Eigen::Index width = image.cols(), last_row = image.rows() - 1;
  Eigen::ArrayXf taps = Eigen::ArrayXf::LinSpaced(radius + 1, 0, static_cast<float>(radius));
  taps = (-taps.square() / (2 * sigma * sigma)).exp();
  taps /= 2 * taps.sum() - taps[0];
  FloatImage result(image.rows(), width);
  std::vector<float> line(width + 2 * radius);
  std::vector<const float*> rows(2 * radius + 1);
  float* const middle = line.data() + radius;
  for (Eigen::Index y = 0; y <= last_row; ++y) {
    for (int k = -radius; k <= radius; ++k) {
      rows[radius + k] = &image(std::clamp<Eigen::Index>(y + k, 0, last_row), 0);
    }
    Convolve(
        taps, [&](int k) { return rows[radius - k]; }, [&](int k) { return rows[radius + k]; },
        width, middle);
    std::fill_n(line.data(), radius, middle[0]);
    std::fill_n(middle + width, radius, middle[width - 1]);
    Convolve(
        taps, [&](int k) { return middle - k; }, [&](int k) { return middle + k; }, width,
        &result(y, 0));
  }
  return result;
}

// The blob at a pixel that is an extremum within its own layer of differences, if there is one.
std::optional<Blob> Locate(const Octave& octave, int layer, int x, int y) {
  const auto at = [&](const Eigen::Vector3i& offset) {
    const int row = y + offset.y(), column = x + offset.x(), own = layer + offset.z();
    return octave[own + 1](row, column) - octave[own](row, column);
  };
  const float value = at({0, 0, 0});
  for (int k = 0; k < 18; ++k) {
    if ((at({k % 3 - 1, k / 3 % 3 - 1, k / 9 * 2 - 1}) - value) * value > 0) return std::nullopt;
  }
  Eigen::Vector3f gradient;
  Eigen::Matrix3f hessian;
  for (int i = 0; i < 3; ++i) {
    const Eigen::Vector3i a = Eigen::Vector3i::Unit(i), b = Eigen::Vector3i::Unit((i + 1) % 3);
    gradient[i] = 0.5f * (at(a) - at(-a));
    hessian(i, i) = at(a) + at(-a) - 2 * value;
    hessian(i, (i + 1) % 3) = hessian((i + 1) % 3, i) =
        0.25f * (at(a + b) + at(-a - b) - at(a - b) - at(b - a));
  }
  const Eigen::Matrix2f in_plane = hessian.topLeftCorner<2, 2>();
  constexpr float kLimit = (kMaxElongation + 1) * (kMaxElongation + 1) / kMaxElongation;
  if (!(in_plane.trace() * in_plane.trace() < kLimit * in_plane.determinant())) return std::nullopt;
  const Eigen::Vector3f step = -hessian.inverse() * gradient;
  if (!(step.array().abs() < 1.5f).all()) return std::nullopt;
  return Blob{0, layer, Eigen::Vector2f(x, y) + step.head<2>(), SigmaOf(layer + step.z()),
              std::abs(value + 0.5f * gradient.dot(step))};
}

// Of row `own` among its eight neighbours, if `least` from zero. `high` and `low` are scratch.
void MarkExtrema(const FloatImage& rows, int own, float least, float* high, float* low,
                 std::uint8_t* marks) {
  const int width = static_cast<int>(rows.cols());
  const float *const a = &rows(0, 0), *const b = &rows(1, 0), *const c = &rows(2, 0);
  const float* const values = &rows(own, 0);
  const auto max = [](float p, float q) { return p > q ? p : q; };
  const auto min = [](float p, float q) { return p < q ? p : q; };
#pragma omp simd
  for (int x = 0; x < width; ++x) {
    high[x] = max(max(a[x], b[x]), max(c[x], least));
    low[x] = min(min(a[x], b[x]), min(c[x], -least));
  }
#pragma omp simd
  for (int x = kBorder; x < width - kBorder; ++x) {
    marks[x] = (values[x] >= max(max(high[x - 1], high[x]), high[x + 1])) |
               (values[x] <= min(min(low[x - 1], low[x]), low[x + 1]));
  }
}

}  // namespace

std::vector<Octave> BuildScaleSpace(const FloatImage& picture) {
  const auto added = [](float from, float to) { return std::sqrt(to * to - from * from); };
  std::vector<Octave> octaves;
  if (std::min(picture.rows(), picture.cols()) < kMinSide) return octaves;
  FloatImage base = Blur(picture, added(kPictureSigma, kBaseSigma));
  while (std::min(base.rows(), base.cols()) >= kMinSide) {
    Octave& octave = octaves.emplace_back();
    octave.push_back(std::move(base));
    for (int layer = 1; layer < kLayersPerOctave + 3; ++layer) {
      octave.push_back(Blur(octave.back(), added(SigmaOf(layer - 1), SigmaOf(layer))));
    }
    const FloatImage& doubled = octave[kLayersPerOctave];
    base = doubled(Eigen::seq(0, doubled.rows() - 1, 2), Eigen::seq(0, doubled.cols() - 1, 2));
  }
  return octaves;
}

std::vector<Blob> FindBlobs(const std::vector<Octave>& octaves, float min_contrast) {
  std::vector<Blob> blobs;
  for (int index = 0; index < std::ssize(octaves); ++index) {
    for (int layer = 1; layer <= kLayersPerOctave; ++layer) {
      const Octave& octave = octaves[index];
      const int width = static_cast<int>(octave[0].cols());
      // Three rows of differences in turn, and the extremes of each column over them.
      FloatImage differences(3, width);
      std::vector<float> high(width), low(width);
      std::vector<std::uint8_t> is_extremum(width);
      for (int y = kBorder - 2; y < octave[0].rows() - kBorder; ++y) {
        differences.row((y + 1) % 3) = octave[layer + 1].row(y + 1) - octave[layer].row(y + 1);
        if (y < kBorder) continue;
        MarkExtrema(differences, y % 3, 0.5f * min_contrast, high.data(), low.data(),
                    is_extremum.data());
        const std::uint8_t *at = is_extremum.data(), *const end = at + width;
        for (; (at = static_cast<const std::uint8_t*>(std::memchr(at, 1, end - at))); ++at) {
          const int x = static_cast<int>(at - is_extremum.data());
          std::optional<Blob> blob = Locate(octave, layer, x, y);
          if (!blob || blob->contrast < min_contrast) continue;
          blob->octave = index;
          blobs.push_back(*blob);
        }
      }
    }
  }
  return blobs;
}

}  // namespace glomap_ext
