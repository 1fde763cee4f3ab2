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

FloatImage Blur(const FloatImage& image, float sigma) {
  const int radius = static_cast<int>(std::ceil(3 * sigma));
  const Eigen::Index width = image.cols(), last_row = image.rows() - 1;
  Eigen::ArrayXf taps = Eigen::ArrayXf::LinSpaced(radius + 1, 0, static_cast<float>(radius));
  taps = (-taps.square() / (2 * sigma * sigma)).exp();
  taps /= 2 * taps.sum() - taps[0];
  FloatImage result(image.rows(), width);
  Eigen::Array<float, 1, Eigen::Dynamic> line(width + 2 * radius);
  for (Eigen::Index y = 0; y <= last_row; ++y) {
    auto middle = line.segment(radius, width);
    middle = taps[0] * image.row(y);
    for (int k = 1; k <= radius; ++k) {
      middle += taps[k] * (image.row(std::max<Eigen::Index>(y - k, 0)) +
                           image.row(std::min(y + k, last_row)));
    }
    line.head(radius).setConstant(middle[0]);
    line.tail(radius).setConstant(middle[width - 1]);
    result.row(y) = taps[0] * middle;
    for (int k = 1; k <= radius; ++k) {
      result.row(y) +=
          taps[k] * (line.segment(radius - k, width) + line.segment(radius + k, width));
    }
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
      const Eigen::Index width = difference.cols() - 2 * kBorder;
      Eigen::Array<float, 1, Eigen::Dynamic> high, low, lead(width);
      for (int y = kBorder; y < difference.rows() - kBorder; ++y) {
        const auto row = [&](int dy) { return difference.row(y + dy); };
        high = row(-1).max(row(0)).max(row(1)).max(0.5f * min_contrast);
        low = row(-1).min(row(0)).min(row(1)).min(-0.5f * min_contrast);
        // Zero at an extremum among the eight neighbours, and else negative.
        for (Eigen::Index x = kBorder; x < kBorder + width; ++x) {
          const float own = difference(y, x);
          const float above = own - std::max(std::max(high[x - 1], high[x]), high[x + 1]);
          const float below = std::min(std::min(low[x - 1], low[x]), low[x + 1]) - own;
          lead[x - kBorder] = std::max(above, below);
        }
        for (int x = 0; x < width; ++x) {
          if (lead[x] < 0) continue;
          std::optional<Blob> blob = Locate(octaves[index], layer, kBorder + x, y);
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
