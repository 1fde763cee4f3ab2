#pragma once

#include <Eigen/Core>

#include "problems/view.h"

namespace glomap_ext {

// The whitened reprojection error under any lens. Jacobians are stored transposed.
struct GeneralReprojection {
  GeneralReprojection(const View& view, const Observation& observation, double x, double y,
                      double z);

  bool is_seen;  // if not, nothing else is set
  Eigen::Vector2d value;
  Eigen::Matrix<double, 3, 2> d_point;
  Eigen::Matrix<double, Lens::kSize, 2> d_lens;
};

}  // namespace glomap_ext
