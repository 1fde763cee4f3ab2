#include "features/scale_space.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <optional>

namespace glomap_ext {
namespace {

constexpr float kPictureSigma = 0.5f;  // of the blur that a picture comes with
constexpr int kMinSide = 16, kBorder = 4;
constexpr float kMaxElongation = 10;  // the ratio of the two curvatures

float SigmaOf(float layer) { return kBaseSigma * std::exp2(layer / kLayersPerOctave); }

// Sums `taps[k]` times the two rows that `row(k)` and `row(-k)` point to, in runs of pixels that
// stay in registers. The last run may overlap the one before.
template <int kRun, typename Row>
void Convolve(const Eigen::ArrayXf& taps, const Row& row, int width, float* result) {
  using Run = Eigen::Array<float, kRun, 1>;
  if constexpr (kRun > kMinSide) {
    if (width < kRun) return Convolve<kMinSide>(taps, row, width, result);
  }
  for (int start = 0; start < width; start += kRun) {
    const int x = std::min(start, width - kRun);
    Run sum = taps[0] * Run::Map(row(0) + x);
    for (int k = 1; k < taps.size(); ++k) {
      sum += taps[k] * (Run::Map(row(-k) + x) + Run::Map(row(k) + x));
    }
    Run::Map(result + x) = sum;
  }
}

[[gnu::flatten]] FloatImage Blur(const FloatImage& image, float sigma) {
  constexpr int kRun = 32;
  const int radius = static_cast<int>(std::ceil(3 * sigma));
  const int width = static_cast<int>(image.cols()), last_row = static_cast<int>(image.rows()) - 1;
  Eigen::ArrayXf taps = Eigen::ArrayXf::LinSpaced(radius + 1, 0, static_cast<float>(radius));
  taps = (-taps.square() / (2 * sigma * sigma)).exp();
  taps /= 2 * taps.sum() - taps[0];
  FloatImage result(image.rows(), width);
  std::vector<float> line(width + 2 * radius);
  std::vector<const float*> rows(2 * radius + 1);
  float* const middle = line.data() + radius;
  for (int y = 0; y <= last_row; ++y) {
    for (int k = -radius; k <= radius; ++k) {
      rows[radius + k] = &image(std::clamp(y + k, 0, last_row), 0);
    }
    Convolve<kRun>(taps, [&](int k) { return rows[radius + k]; }, width, middle);
    std::fill_n(line.data(), radius, middle[0]);
    std::fill_n(middle + width, radius, middle[width - 1]);
    Convolve<kRun>(taps, [&](int k) { return middle + k; }, width, &result(y, 0));
  }
  return result;
}

using Eight = Eigen::Array<float, 8, 1>;

// For eight pixels in a row: negative, unless one is an extremum among its neighbours in the layer,
// and at least `least` from zero.
EIGEN_ALWAYS_INLINE Eight Leads(const float* pixels, Eigen::Index stride, float least) {
  Eight high = Eight::Constant(least), low = -high;
#pragma GCC unroll 9
  for (int k = 0; k < 9; ++k) {
    const Eight other = Eight::Map(pixels + (k / 3 - 1) * stride + k % 3 - 1);
    high = high.max(other);
    low = low.min(other);
  }
  return (Eight::Map(pixels) - high).max(low - Eight::Map(pixels));
}

// The blob at a pixel that is an extremum within its own layer of differences, if there is one.
std::optional<Blob> Locate(const Octave& octave, int layer, int x, int y) {
  const auto at = [&](const Eigen::Vector3i& offset) {
    const int row = y + offset.y(), column = x + offset.x(), own = layer + offset.z();
    return octave[own + 1](row, column) - octave[own](row, column);
  };
  const float value = at({0, 0, 0});
#pragma GCC unroll 18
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
      const FloatImage difference = octaves[index][layer + 1] - octaves[index][layer];
      const int end = static_cast<int>(difference.cols()) - kBorder;
      for (int y = kBorder; y < difference.rows() - kBorder; ++y) {
        for (int start = kBorder; start < end; start += 8) {
          const int left = std::min(start, end - 8);
          const Eight leads = Leads(&difference(y, left), difference.cols(), 0.5f * min_contrast);
          if (leads.maxCoeff() < 0) continue;
          for (int x = start; x < left + 8; ++x) {
            if (leads[x - left] < 0) continue;
            std::optional<Blob> blob = Locate(octaves[index], layer, x, y);
            if (!blob || blob->contrast < min_contrast) continue;
            blob->octave = index;
            blobs.push_back(*blob);
          }
        }
      }
    }
  }
  return blobs;
}

}  // namespace glomap_ext
