#pragma once

#include <Eigen/Core>
#include <vector>

#include "cameras/lens.h"

namespace glomap_ext {

// The inverse of Project, to unit rays.
class Unprojection {
 public:
  explicit Unprojection(const Lens& lens);

  // `xy` is in focal lengths from the principal point. Beyond the radius where the lens ends or
  // folds back, rays go on evenly, and no longer project to `xy`.
  Eigen::Vector3d operator()(const Eigen::Vector2d& xy) const;

 private:
  Eigen::Vector3d WithoutDecentring(const Eigen::Vector2d& xy) const;

  Lens lens_;
  bool is_pinhole_, is_decentred_;
  std::vector<double> radii_;  // ascending, at even steps of the tangent of half the angle
};

}  // namespace glomap_ext
