#include "problems/general_reprojection.h"

#include <cmath>
#include <numbers>

#include "cameras/projection.h"
#include "cameras/stretch.h"

namespace glomap_ext {

GeneralReprojection::GeneralReprojection(const View& view, const Observation& observation, double x,
                                         double y, double z) {
  const Lens& lens = *view.lens;
  const Projection seen = Project(lens, {x, y, z});
  if (!(is_seen = seen.is_seen)) return;
  const Unstretched measured(lens, observation.xy.x());
  const Eigen::Vector2d offset = view.focal.cwiseProduct(seen.xy);
  Eigen::Vector2d error =
      offset + view.principal_point - Eigen::Vector2d(measured.x, observation.xy.y());
  if (lens.family == Lens::kEquirectangular) {
    error.x() = std::remainder(error.x(), 2 * std::numbers::pi * view.focal.x());
  }
  // Errors count in the stretched picture, where the noise is.
  error.x() /= measured.slope;
  const Eigen::Vector2d shift(observation.shutter_shift[0], observation.shutter_shift[1]);
  const auto& [a, b, c] = observation.whitening;
  Eigen::Matrix2d whitening;
  whitening << a, b, 0, c;
  value = whitening * (error + lens[Lens::kReadout] * shift);

  const Eigen::Matrix2d d_pixel = whitening * Eigen::Vector2d(1 / measured.slope, 1).asDiagonal();
  const Eigen::Matrix2d d_xy = d_pixel * view.focal.asDiagonal();
  d_point = (d_xy * seen.d_point).transpose();
  d_lens = d_xy.lazyProduct(seen.d_lens).transpose();
  d_lens.row(Lens::kLogFocal) = d_pixel * offset;
  d_lens.row(Lens::kLogAspect) = d_pixel.col(1) * offset.y();
  d_lens.middleRows<2>(Lens::kCenterX) = d_pixel.transpose();
  d_lens.middleRows<2>(Lens::kDriftX) = (view.zoom - 1) * d_pixel.transpose();
  d_lens.row(Lens::kReadout) = whitening * shift;
  d_lens.middleRows<2>(Lens::kStretch3) =
      -(measured.x_d_terms + error.x() * measured.slope_d_terms) * d_pixel.col(0).transpose();
  // High powers overflow at grazing angles.
  is_seen = std::isfinite(value.squaredNorm() + d_point.squaredNorm() + d_lens.squaredNorm());
}

}  // namespace glomap_ext
