#pragma once

#include <Eigen/Core>
#include <cmath>
#include <vector>

#include "cameras/lens.h"
#include "problems/scene.h"

namespace glomap_ext {

// An image with what all its observations need worked out once.
struct View {
  Eigen::Matrix3d cam_from_world;
  Eigen::Vector3d center;
  double log_depth_scale;
  Eigen::Vector2d focal, principal_point;
  double zoom;
  Eigen::Vector2d drift;  // of the principal point, by the log zoom
  const Lens* lens;
  bool has_simple_lens;

  static View Of(const Image& image, const Lens& lens) {
    const double zoom = std::exp(image.log_zoom);
    const Eigen::Vector2d drift = lens.parameters.segment<2>(Lens::kDriftX);
    return {image.cam_from_world,
            image.center,
            image.log_depth_scale,
            lens.Focal() * zoom,
            lens.parameters.segment<2>(Lens::kCenterX) + image.shift + (zoom - 1) * drift,
            zoom,
            zoom * drift,
            &lens,
            lens.IsSimple()};
  }
};

// They point into `lenses`.
inline std::vector<View> ViewsOf(const std::vector<Image>& images,
                                 const std::vector<Lens>& lenses) {
  std::vector<View> views;
  views.reserve(images.size());
  for (const Image& image : images) views.push_back(View::Of(image, lenses[image.lens]));
  return views;
}

}  // namespace glomap_ext
