#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

#include "tracking/patch.h"

namespace glomap_ext {

struct Neighbour {
  float squared_distance;
  int index;
};

// Nearest neighbours among points that are spread over a picture.
class PointGrid {
 public:
  explicit PointGrid(std::span<const Eigen::Vector2f> points);

  // Fills `nearest`, the nearest first. The grid must hold at least as many points.
  void Find(const Eigen::Vector2f& point, std::span<Neighbour> nearest) const;

 private:
  struct Entry {
    Eigen::Vector2f point;
    int index;
  };

  Eigen::Array2i CellOf(const Eigen::Vector2f& point) const;

  Eigen::Array2f origin_;
  float cell_side_;
  Eigen::Array2i size_;
  std::vector<int> starts_;  // of each cell's entries, row by row
  std::vector<Entry> entries_;
};

constexpr int kWarpNeighbours = 5;

// The warp at `point`: the median of what its `nearest` anchors, up to kWarpNeighbours, predict.
PatchWarp InterpolateWarp(std::span<const Eigen::Vector2f> anchors,
                          std::span<const PatchWarp> at_anchors, std::span<const Neighbour> nearest,
                          const Eigen::Vector2f& point);

}  // namespace glomap_ext
