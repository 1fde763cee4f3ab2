#pragma once

#include <algorithm>
#include <vector>

#include "cameras/projection.h"
#include "cameras/stretch.h"
#include "cameras/unprojection.h"
#include "geometry/tangents.h"
#include "problems/limits.h"
#include "problems/view.h"

namespace glomap_ext {

// Turns observations from pixels into unit rays, as a global shutter would have seen them.
class BearingConversion {
 public:
  // `sigma` pixels are added to each uncertainty.
  BearingConversion(const Scene& scene, double sigma)
      : scene_(scene),
        variance_(sigma * sigma),
        views_(ViewsOf(scene.images, scene.lenses)),
        unprojections_(scene.lenses.begin(), scene.lenses.end()) {}

  void operator()(Observation& observation) const {
    const View& view = views_[observation.image];
    const Eigen::Vector2d shift(observation.shutter_shift[0], observation.shutter_shift[1]);
    const Eigen::Vector2d pixel = observation.xy - (*view.lens)[Lens::kReadout] * shift;
    const Unstretched plain(*view.lens, pixel.x());
    const Eigen::Vector2d offset = Eigen::Vector2d(plain.x, pixel.y()) - view.principal_point;
    Eigen::Vector3d ray =
        unprojections_[scene_.images[observation.image].lens](offset.cwiseQuotient(view.focal));
    if (!ray.allFinite()) ray = Eigen::Vector3d::UnitZ();
    observation.xy = ray.head<2>();
    observation.z = ray.z();
    observation.shutter_shift = {0, 0};

    Eigen::Matrix2d pixel_from_angle = Eigen::Matrix2d::Identity();
    if (const auto by_ray = ProjectionByPoint(*view.lens, ray)) {
      pixel_from_angle = *by_ray * TangentsOf(ray);
    }
    pixel_from_angle.row(0) *= view.focal.x() / plain.slope;
    pixel_from_angle.row(1) *= view.focal.y();
    SetWhitening(Widened(observation) * pixel_from_angle, observation);
  }

 private:
  Eigen::Matrix2d Widened(const Observation& observation) const {
    const auto& [a, b, c] = observation.whitening;
    const double sigma_x = 1.0 / a, sigma_y = 1.0 / c, shear = -b * sigma_x * sigma_y;
    const double yy = sigma_y * sigma_y + variance_, slope = shear * sigma_y / yy;
    const double x_given_y = sigma_x * sigma_x + variance_ + shear * shear * variance_ / yy;
    const double new_a = 1 / std::sqrt(x_given_y);
    Eigen::Matrix2d whitening;
    whitening << new_a, -new_a * slope, 0, 1 / std::sqrt(yy);
    return whitening;
  }

  // The triangular factor of its QR decomposition. Where a lens folds, that is all but singular.
  static void SetWhitening(const Eigen::Matrix2d& matrix, Observation& observation) {
    constexpr double kMinShare = 1e-3;
    const double size = matrix.norm();
    if (!(size > 1 / kMaxMagnitude && size < kMaxMagnitude)) {
      observation.whitening = {1 / kMaxMagnitude, 0, 1 / kMaxMagnitude};
      return;
    }
    const double least = kMinShare * size, a = std::max(matrix.col(0).norm(), least);
    const double c = std::abs(matrix(0, 0) * matrix(1, 1) - matrix(0, 1) * matrix(1, 0)) / a;
    observation.whitening = {static_cast<float>(a),
                             static_cast<float>(matrix.col(0).dot(matrix.col(1)) / a),
                             static_cast<float>(std::max(c, least))};
  }

  const Scene& scene_;
  const double variance_;
  const std::vector<View> views_;
  const std::vector<Unprojection> unprojections_;
};

}  // namespace glomap_ext
