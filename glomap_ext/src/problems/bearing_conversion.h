#pragma once

#include <vector>

#include "geometry/unprojection.h"
#include "problems/scene.h"

namespace glomap_ext {

// Moves observations from pixels to the plane z = 1, as a global shutter would have seen them.
class BearingConversion {
 public:
  // `sigma` pixels are added to each uncertainty.
  BearingConversion(const Scene& scene, double sigma) : scene_(scene), variance_(sigma * sigma) {
    for (const Lens& lens : scene.lenses) unprojections_.emplace_back(lens);
    for (const Image& image : scene.images) {
      inverse_zooms_.push_back(std::exp(-image.log_zoom));
      focals_.push_back(scene.lenses[image.lens].Focal().x() / inverse_zooms_.back());
    }
  }

  void operator()(Observation& observation) const {
    const int image = observation.image, lens = scene_.images[image].lens;
    const Eigen::Vector2d shift(observation.shutter_shift[0], observation.shutter_shift[1]);
    const double readout = scene_.lenses[lens].parameters[Lens::kReadout];
    observation.xy = unprojections_[lens](observation.xy - readout * shift, inverse_zooms_[image]);
    observation.shutter_shift = {0, 0};

    auto& [a, b, c] = observation.whitening;
    const double sigma_x = 1.0 / a, sigma_y = 1.0 / c, shear = -b * sigma_x * sigma_y;
    const double yy = sigma_y * sigma_y + variance_, slope = shear * sigma_y / yy;
    const double x_given_y = sigma_x * sigma_x + variance_ + shear * shear * variance_ / yy;
    const double new_a = focals_[image] / std::sqrt(x_given_y);
    a = static_cast<float>(new_a);
    b = static_cast<float>(-new_a * slope);
    c = static_cast<float>(focals_[image] / std::sqrt(yy));
  }

 private:
  const Scene& scene_;
  const double variance_;
  std::vector<Unprojection> unprojections_;
  std::vector<double> inverse_zooms_, focals_;
};

}  // namespace glomap_ext
