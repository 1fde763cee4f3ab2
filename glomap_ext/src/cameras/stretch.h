#pragma once

#include "cameras/lens.h"

namespace glomap_ext {

// Action cameras fill a wide frame by pulling the sides of the picture out. This undoes it.
struct Unstretched {
  Unstretched(const Lens& lens, double stretched_x) : x(stretched_x) {
    const double half = lens[Lens::kHalfWidth];
    if (!(half > 0)) return;
    const double t = stretched_x / half - 1, t2 = t * t;
    const Eigen::Vector2d terms = lens.parameters.segment<2>(Lens::kStretch3);
    x_d_terms = half * t * t2 * Eigen::Vector2d(1, t2);
    slope_d_terms = t2 * Eigen::Vector2d(3, 5 * t2);
    x += terms.dot(x_d_terms);
    slope += terms.dot(slope_d_terms);
    // Terms that fold the picture over must not make its errors vanish.
    if (!(slope > kMinSlope)) {
      slope = kMinSlope;
      slope_d_terms.setZero();
    }
  }

  static constexpr double kMinSlope = 0.05;
  double x, slope = 1;
  Eigen::Vector2d x_d_terms = {0, 0}, slope_d_terms = {0, 0};
};

}  // namespace glomap_ext
