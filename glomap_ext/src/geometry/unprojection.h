#pragma once

#include <algorithm>
#include <cmath>
#include <numbers>

#include "geometry/lens.h"

namespace glomap_ext {

// Rays further off the axis have no useful place on the plane z = 1.
constexpr double kMaxRayDegrees = 85;

// From pixels to the plane z = 1.
class Unprojection {
 public:
  explicit Unprojection(const Lens& lens)
      : center_(lens.parameters.segment<2>(Lens::kCenterX)),
        inverse_focal_(lens.Focal().cwiseInverse()),
        k_(lens.parameters.segment<3>(Lens::kK1)),
        fisheye_(lens.fisheye) {
    constexpr double kMaxAngle = kMaxRayDegrees * std::numbers::pi / 180;
    constexpr int kSteps = 500;
    const double end = fisheye_ ? kMaxAngle : std::tan(kMaxAngle);
    for (int step = 1; step <= kSteps && IsDistorted(); ++step) {
      const double argument = end * step * step / (kSteps * kSteps);
      if (!(Slope(argument) > 0)) break;
      max_argument_ = argument;
    }
    max_radius_ = Radius(max_argument_);
  }

  Eigen::Vector2d operator()(const Eigen::Vector2d& pixel, double inverse_zoom) const {
    const Eigen::Vector2d distorted = (pixel - center_).cwiseProduct(inverse_focal_) * inverse_zoom;
    if (!IsDistorted()) return distorted;
    // Beyond where the polynomial turns back, its last factor holds.
    const double radius = std::min(distorted.norm(), max_radius_);
    if (!(radius > 1e-9)) return distorted;
    const double argument = ArgumentOf(radius);
    return distorted * ((fisheye_ ? std::tan(argument) : argument) / radius);
  }

 private:
  bool IsDistorted() const { return fisheye_ || k_ != Eigen::Vector3d::Zero(); }

  // The argument is the angle from the axis for a fisheye, and else its tangent.
  double Radius(double argument) const {
    const double q = argument * argument;
    return argument * (1 + q * (k_[0] + q * (k_[1] + q * k_[2])));
  }
  double Slope(double argument) const {
    const double q = argument * argument;
    return 1 + q * (3 * k_[0] + q * (5 * k_[1] + q * 7 * k_[2]));
  }

  // Newton's method, and bisection where that would leave the bracket.
  double ArgumentOf(double radius) const {
    double low = 0, high = max_argument_, argument = std::min(radius, high);
    for (int iteration = 0; iteration < 60; ++iteration) {
      const double excess = Radius(argument) - radius;
      if (std::abs(excess) < 1e-10 * radius) break;
      (excess > 0 ? high : low) = argument;
      argument -= excess / Slope(argument);
      if (!(argument > low && argument < high)) argument = 0.5 * (low + high);
    }
    return argument;
  }

  Eigen::Vector2d center_, inverse_focal_;
  Eigen::Vector3d k_;
  bool fisheye_;
  double max_argument_ = 0, max_radius_ = 0;
};

}  // namespace glomap_ext
