#include "features/sift.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

namespace glomap_ext {
namespace {

constexpr float kTurn = 2 * std::numbers::pi_v<float>;
constexpr int kSide = 16, kCells = 4;
// Of the grid's samples, in sigmas of the blob.
constexpr float kOrientationStep = 0.55f, kDescriptorStep = 0.85f;
constexpr int kOrientationBins = 36;
constexpr float kMinPeakShare = 0.8f, kMaxEntry = 0.2f;

using Grid = Eigen::Array<float, kSide, kSide>;  // x, then y

struct Gradients {
  Grid weight;
  Grid turns;  // the direction, from 0 to 1
};

// A Gaussian of `sigma` samples.
Grid Window(float sigma) {
  constexpr float kEdge = 0.5f * (kSide - 1);
  const auto offsets = Eigen::Array<float, kSide, 1>::LinSpaced(-kEdge, kEdge) / sigma;
  const Eigen::Matrix<float, kSide, 1> profile = (-0.5f * offsets.square()).exp();
  return profile * profile.transpose();
}

// On a grid around the blob whose axes are the columns of `axes`.
Gradients SampleGradients(const FloatImage& image, const Eigen::Vector2f& center,
                          const Eigen::Matrix2f& axes, const Grid& window) {
  using Samples = Eigen::Array<float, kSide + 2, kSide + 2>;
  constexpr float kEdge = 0.5f * (kSide + 1);
  static const Samples along =
      Eigen::Array<float, kSide + 2, 1>::LinSpaced(-kEdge, kEdge).replicate(1, kSide + 2);
  static const Samples down = along.transpose();
  const auto place = [&](int axis, Eigen::Index size) -> Samples {
    const float last = std::nextafter(static_cast<float>(size - 1), 0.0f);
    return (center[axis] + axes(axis, 0) * along + axes(axis, 1) * down).max(0.0f).min(last);
  };
  const Samples xs = place(0, image.cols()), ys = place(1, image.rows());
  Samples values;
  for (int k = 0; k < Samples::SizeAtCompileTime; ++k) {
    const int left = static_cast<int>(xs(k)), top = static_cast<int>(ys(k));
    const float *const upper = &image(top, left), *const lower = upper + image.cols();
    const float right = xs(k) - left, above = upper[0] + right * (upper[1] - upper[0]);
    values(k) = above + (ys(k) - top) * (lower[0] + right * (lower[1] - lower[0]) - above);
  }
  const Grid dx = values.block<kSide, kSide>(2, 1) - values.block<kSide, kSide>(0, 1);
  const Grid dy = values.block<kSide, kSide>(1, 2) - values.block<kSide, kSide>(1, 0);
  // The arctangent to a third of a degree, mirrored into its quadrant by signs alone.
  const Grid ratio = (dy.abs() - dx.abs()) / (dy.abs() + dx.abs() + 1e-20f);
  Gradients result = {window * (dx.square() + dy.square()).sqrt(),
                      0.125f + ratio * (0.1548f - 0.0305f * ratio.square())};
  for (int k = 0; k < kSide * kSide; ++k) {
    const float upper = 0.25f + std::copysign(1.0f, dx(k)) * (result.turns(k) - 0.25f);
    result.turns(k) = 0.5f + std::copysign(1.0f, dy(k)) * (upper - 0.5f);
  }
  result.turns = result.turns.max(0.0f).min(1.0f);
  return result;
}

std::vector<float> Orientations(const FloatImage& image, const Blob& blob) {
  static const Grid window = Window(1.5f / kOrientationStep);
  const Gradients gradients = SampleGradients(
      image, blob.center, kOrientationStep * blob.sigma * Eigen::Matrix2f::Identity(), window);
  std::array<float, kOrientationBins> counts = {}, smooth;
  for (int k = 0; k < kSide * kSide; ++k) {
    const int bin = static_cast<int>(gradients.turns(k) * kOrientationBins + 0.5f);
    counts[bin < kOrientationBins ? bin : 0] += gradients.weight(k);
  }
  const auto around = [](const auto& bins, int bin) {
    return bins[(bin + kOrientationBins) % kOrientationBins];
  };
  for (int bin = 0; bin < kOrientationBins; ++bin) {
    smooth[bin] = around(counts, bin - 2) + 4 * around(counts, bin - 1) + 6 * counts[bin] +
                  4 * around(counts, bin + 1) + around(counts, bin + 2);
  }
  const float least = kMinPeakShare * std::ranges::max(smooth);
  std::vector<float> angles;
  for (int bin = 0; bin < kOrientationBins; ++bin) {
    const float before = around(smooth, bin - 1), own = smooth[bin],
                after = around(smooth, bin + 1);
    if (own < least || own <= before || own <= after) continue;
    const float peak = bin + 0.5f * (before - after) / ((before - own) + (after - own));
    angles.push_back(peak * kTurn / kOrientationBins);
  }
  return angles;
}

Eigen::Matrix<std::uint8_t, 128, 1> Describe(const FloatImage& image, const Blob& blob,
                                             float angle) {
  static const Grid window = Window(6 / kDescriptorStep);
  // How much each sample along an axis counts in each cell. A cell is 3 sigmas wide.
  static const Eigen::Array<float, kSide, kCells> shares =
      Eigen::Array<float, kSide, kCells>::NullaryExpr([](Eigen::Index sample, Eigen::Index cell) {
        const float offset = (sample - 0.5f * (kSide - 1)) * kDescriptorStep / 3;
        return std::max(0.0f, 1 - std::abs(offset - (cell - 0.5f * (kCells - 1))));
      });
  const Eigen::Matrix2f axes =
      kDescriptorStep * blob.sigma * Eigen::Rotation2Df(angle).toRotationMatrix();
  const Gradients gradients = SampleGradients(image, blob.center, axes, window);

  using Directions = Eigen::Array<float, 8, 1>;
  const Directions bins = Directions::LinSpaced(0, 7);
  Eigen::Array<float, 8, kCells * kCells> cells = decltype(cells)::Zero();
  for (int y = 0; y < kSide; ++y) {
    Eigen::Array<float, 8, kCells> row = decltype(row)::Zero();
    for (int x = 0; x < kSide; ++x) {
      const Directions apart = (bins - 8 * gradients.turns(x, y)).abs();
      const Directions votes = gradients.weight(x, y) * (1 - apart.min(8 - apart)).max(0.0f);
      for (int cell = 0; cell < kCells; ++cell) row.col(cell) += shares(x, cell) * votes;
    }
    for (int cell = 0; cell < kCells; ++cell) {
      cells.middleCols<kCells>(kCells * cell) += shares(y, cell) * row;
    }
  }
  cells = cells.min(kMaxEntry * cells.matrix().norm());
  cells = (cells * (512 / (cells.matrix().norm() + 1e-20f)) + 0.5f).min(255.0f);
  return cells.reshaped().cast<std::uint8_t>();
}

}  // namespace

std::vector<SiftFeature> ExtractSift(const FloatImage& picture, const std::uint8_t* mask,
                                     int max_features, float min_contrast) {
  const std::vector<Octave> octaves = BuildScaleSpace(picture);
  std::vector<Blob> blobs = FindBlobs(octaves, min_contrast);
  std::ranges::stable_sort(blobs, std::greater(), &Blob::contrast);
  std::vector<SiftFeature> features;
  for (const Blob& blob : blobs) {
    const auto pixel = static_cast<float>(1 << blob.octave);
    const Eigen::Vector2f center = pixel * blob.center;
    if (mask && !mask[std::lround(center.y()) * picture.cols() + std::lround(center.x())]) continue;
    const FloatImage& image = octaves[blob.octave][blob.layer];
    for (const float angle : Orientations(image, blob)) {
      if (std::ssize(features) == max_features) return features;
      features.push_back({center, pixel * blob.sigma, angle, Describe(image, blob, angle)});
    }
  }
  return features;
}

}  // namespace glomap_ext
