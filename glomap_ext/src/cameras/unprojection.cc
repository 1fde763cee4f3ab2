#include "cameras/unprojection.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>

#include "cameras/equirectangular.h"
#include "cameras/projection.h"

namespace glomap_ext {
namespace {

// The ray (2 t, 1 - t^2) has the half-angle tangent t, and needs no trigonometry.
constexpr double kStep = 1.0 / 64, kMaxTangent = 6;
constexpr double kTolerance = 1e-11;

struct Radius {
  bool is_seen;
  double value, slope;
};

Radius RadiusAt(const Lens& lens, double t) {
  const Radial radial = RadialOf(lens, 4 * t * t, 1 - t * t);
  return {radial.is_seen, 2 * t * radial.factor,
          2 * radial.factor + 4 * t * t * (4 * radial.d_across2 - radial.d_z)};
}

}  // namespace

Unprojection::Unprojection(const Lens& lens) : lens_(lens), is_decentred_(lens.IsDecentred()) {
  is_pinhole_ = lens.family == Lens::kPerspective && lens.IsSimple() &&
                lens.parameters.segment<3>(Lens::kK1).isZero(0);
  if (is_pinhole_ || lens.family == Lens::kEquirectangular) return;
  radii_ = {0};
  for (double t = kStep; t < kMaxTangent; t += kStep) {
    const Radius radius = RadiusAt(lens, t);
    if (!(radius.is_seen && radius.slope > 0 && radius.value > radii_.back())) break;
    radii_.push_back(radius.value);
  }
  is_pinhole_ = radii_.size() < 2;
}

Eigen::Vector3d Unprojection::WithoutDecentring(const Eigen::Vector2d& xy) const {
  const double radius = xy.norm();
  if (!(radius > 1e-12)) return Eigen::Vector3d::UnitZ();
  const auto above = std::ranges::upper_bound(radii_, radius);
  double low = kStep * static_cast<double>(above - radii_.begin() - 1), high = low + kStep;
  double t = std::min(kMaxTangent, low * radius / radii_.back());
  if (above != radii_.end()) {
    t = low + kStep * (radius - above[-1]) / (above[0] - above[-1]);
    // Newton's method, and bisection where that would leave the bracket.
    for (int iteration = 0; iteration < 50; ++iteration) {
      const Radius there = RadiusAt(lens_, t);
      const double excess = there.value - radius, step = excess / there.slope;
      (excess > 0 ? high : low) = t;
      t -= step;
      // The error that is left is about the square of the step.
      if (step * step < kTolerance * kStep * kStep) break;
      if (!(t > low && t < high)) t = 0.5 * (low + high);
    }
  }
  const double across = 2 * t / radius;
  return Eigen::Vector3d(across * xy.x(), across * xy.y(), 1 - t * t) / (1 + t * t);
}

Eigen::Vector3d Unprojection::operator()(const Eigen::Vector2d& xy) const {
  if (is_pinhole_) return xy.homogeneous().stableNormalized();
  if (lens_.family == Lens::kEquirectangular) return UnprojectEquirectangular(xy);
  Eigen::Vector3d ray = WithoutDecentring(xy), best = ray;
  double least = HUGE_VAL;
  for (int iteration = 0; is_decentred_ && iteration < 20; ++iteration) {
    const Projection seen = Project(lens_, ray);
    const Eigen::Vector2d error = seen.xy - xy;
    if (!(seen.is_seen && error.norm() < least)) break;
    best = ray;
    if ((least = error.norm()) < kTolerance) break;
    // The shortest step that cancels the error is across the ray.
    const Eigen::Matrix2d metric = seen.d_point * seen.d_point.transpose();
    ray = (ray - seen.d_point.transpose() * (metric.inverse() * error)).normalized();
  }
  return best;
}

}  // namespace glomap_ext
