#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "geometry/tangents.h"

namespace glomap_ext {

// A point as a direction and an inverse distance from a camera centre. Projections are almost
// linear in these, also without parallax, where Euclidean coordinates run off to infinity.
struct AnchoredPoint {
  Eigen::Vector3d anchor;
  Eigen::Vector3d direction;  // unit length
  double inverse_distance;

  static AnchoredPoint FromWorld(const Eigen::Vector3d& point, const Eigen::Vector3d& anchor) {
    const double distance = (point - anchor).norm();
    if (distance < 1e-100) return {point - Eigen::Vector3d::UnitZ(), Eigen::Vector3d::UnitZ(), 1};
    return {anchor, (point - anchor) / distance, 1 / distance};
  }

  Eigen::Vector3d ToWorld() const { return anchor + direction / inverse_distance; }

  bool IsFinite() const { return std::isfinite(direction.sum() + inverse_distance); }

  // The axes of the first two parameters; the third is the inverse distance.
  Eigen::Matrix<double, 3, 2> Tangents() const { return TangentsOf(direction); }

  AnchoredPoint Moved(const Eigen::Vector3d& step, double min_inverse_distance) const {
    return {anchor, (direction + Tangents() * step.head<2>()).normalized(),
            std::max(inverse_distance + step.z(), min_inverse_distance)};
  }
};

}  // namespace glomap_ext
