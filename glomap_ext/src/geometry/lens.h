#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// What the images of one camera share.
struct Lens {
  enum Parameter { kLogFocal, kLogAspect, kCenterX, kCenterY, kK1, kK2, kK3, kReadout };

  Eigen::Matrix<double, 8, 1> parameters;
  // The radial polynomial applies to the angle from the axis, as in COLMAP's fisheye models.
  bool fisheye = false;

  Eigen::Vector2d Focal() const {
    return {std::exp(parameters[kLogFocal]),
            std::exp(parameters[kLogFocal] + parameters[kLogAspect])};
  }
};

// A point of the plane z = 1 is distorted by multiplying it with `factor`.
struct Distortion {
  double factor;
  double d_factor_d_radius2;
  Eigen::Vector3d d_factor_d_k;
};

EIGEN_ALWAYS_INLINE Distortion Distort(const Lens& lens, double radius2) {
  // `shrink` takes the radius to the angle, whose square is `argument`.
  double shrink = 1, d_shrink = 0, argument = radius2, d_argument = 1;
  if (lens.fisheye) {
    const double radius = std::sqrt(radius2);
    const bool central = radius2 < 1e-8;
    shrink = central ? 1 - radius2 / 3 : std::atan(radius) / radius;
    d_shrink = central ? -1.0 / 3 : 0.5 * (1 / (1 + radius2) - shrink) / radius2;
    argument = shrink * shrink * radius2;
    d_argument = shrink / (1 + radius2);
  }
  const double k1 = lens.parameters[Lens::kK1], k2 = lens.parameters[Lens::kK2];
  const double k3 = lens.parameters[Lens::kK3];
  const double polynomial = 1 + argument * (k1 + argument * (k2 + argument * k3));
  const double d_polynomial = k1 + argument * (2 * k2 + 3 * argument * k3);
  const double d_k1 = shrink * argument;
  return {shrink * polynomial,
          d_shrink * polynomial + shrink * d_polynomial * d_argument,
          {d_k1, d_k1 * argument, d_k1 * argument * argument}};
}

}  // namespace glomap_ext
