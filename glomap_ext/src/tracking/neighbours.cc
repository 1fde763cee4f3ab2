#include "tracking/neighbours.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "tracking/median.h"

namespace glomap_ext {

PointGrid::PointGrid(std::span<const Eigen::Vector2f> points) : entries_(points.size()) {
  constexpr double kPointsPerCell = 2;
  Eigen::Array2f end = origin_ = points.empty() ? Eigen::Vector2f(0, 0) : points[0];
  for (const Eigen::Vector2f& point : points) {
    origin_ = origin_.min(point.array());
    end = end.max(point.array());
  }
  const Eigen::Array2d extent = (end - origin_).cast<double>();
  const double cells = 1 + static_cast<double>(points.size()) / kPointsPerCell;
  cell_side_ = static_cast<float>(
      std::max({std::sqrt(extent.prod() / cells), extent.maxCoeff() / cells, 1e-6}));
  size_ = (extent / cell_side_).cast<int>() + 1;

  const auto number_of = [&](const Eigen::Vector2f& point) {
    const Eigen::Array2i cell = CellOf(point);
    return cell.y() * size_.x() + cell.x();
  };
  starts_.assign(size_.prod() + 1, 0);
  for (const Eigen::Vector2f& point : points) ++starts_[number_of(point)];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  for (int index = static_cast<int>(points.size()) - 1; index >= 0; --index) {
    entries_[--starts_[number_of(points[index])]] = {points[index], index};
  }
}

Eigen::Array2i PointGrid::CellOf(const Eigen::Vector2f& point) const {
  const Eigen::Array2f cell = (point.array() - origin_) / cell_side_;
  return cell.max(0.0f).min((size_ - 1).cast<float>()).cast<int>().min(size_ - 1);
}

void PointGrid::Find(const Eigen::Vector2f& point, std::span<Neighbour> nearest) const {
  if (nearest.empty()) return;
  std::ranges::fill(nearest, Neighbour{std::numeric_limits<float>::infinity(), 0});
  const auto search = [&](int row, int first, int last) {
    first = std::max(first, 0);
    last = std::min(last, size_.x() - 1);
    if (first > last) return;
    const int* const starts = starts_.data() + row * size_.x();
    for (int k = starts[first]; k < starts[last + 1]; ++k) {
      const float squared_distance = (entries_[k].point - point).squaredNorm();
      if (!(squared_distance < nearest.back().squared_distance)) continue;
      size_t place = nearest.size() - 1;
      for (; place > 0 && nearest[place - 1].squared_distance > squared_distance; --place) {
        nearest[place] = nearest[place - 1];
      }
      nearest[place] = {squared_distance, entries_[k].index};
    }
  };
  const Eigen::Array2i cell = CellOf(point);
  const int x = cell.x(), y = cell.y();
  for (int ring = 1; ring <= size_.maxCoeff(); ++ring) {
    for (int row = std::max(0, y - ring); row <= std::min(y + ring, size_.y() - 1); ++row) {
      if (ring == 1 || std::abs(row - y) == ring) {
        search(row, x - ring, x + ring);
      } else {
        search(row, x - ring, x - ring);
        search(row, x + ring, x + ring);
      }
    }
    const float searched = static_cast<float>(ring) * cell_side_;
    if (nearest.back().squared_distance <= searched * searched) break;
  }
}

PatchWarp InterpolateWarp(std::span<const Eigen::Vector2f> anchors,
                          std::span<const PatchWarp> at_anchors, std::span<const Neighbour> nearest,
                          const Eigen::Vector2f& point) {
  const size_t count = std::min<size_t>(nearest.size(), kWarpNeighbours);
  if (count == 0) return {point, Eigen::Matrix2f::Identity()};
  Eigen::Array22f affines[kWarpNeighbours];
  for (size_t k = 0; k < count; ++k) affines[k] = at_anchors[nearest[k].index].affine;
  const Eigen::Matrix2f affine = Median(std::span(affines, count));
  Eigen::Array2f positions[kWarpNeighbours];
  for (size_t k = 0; k < count; ++k) {
    const int anchor = nearest[k].index;
    positions[k] = at_anchors[anchor].position + affine * (point - anchors[anchor]);
  }
  return {Median(std::span(positions, count)), affine};
}

}  // namespace glomap_ext
