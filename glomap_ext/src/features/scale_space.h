#pragma once

#include <Eigen/Core>
#include <vector>

namespace glomap_ext {

using FloatImage = Eigen::Array<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr int kLayersPerOctave = 3;
constexpr float kBaseSigma = 1.6f;

// Layer k is blurred to kBaseSigma * 2^(k / kLayersPerOctave) of its own pixels.
using Octave = std::vector<FloatImage>;

// Pixel p of octave k lies at p * 2^k of the picture. Each has kLayersPerOctave + 3 layers.
std::vector<Octave> BuildScaleSpace(const FloatImage& picture);

// An extremum of the difference of Gaussians, in pixels of its octave.
struct Blob {
  int octave, layer;
  Eigen::Vector2f center;
  float sigma, contrast;
};

std::vector<Blob> FindBlobs(const std::vector<Octave>& octaves, float min_contrast);

}  // namespace glomap_ext
