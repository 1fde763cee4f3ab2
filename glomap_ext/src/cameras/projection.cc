#include "cameras/projection.h"

#include "cameras/division.h"
#include "cameras/equirectangular.h"
#include "cameras/fisheye.h"
#include "cameras/fov.h"
#include "cameras/perspective.h"
#include "cameras/unified.h"

namespace glomap_ext {
namespace {

Eigen::Matrix<double, 2, 3> ByPoint(const Radial& radial, const Eigen::Vector2d& across) {
  Eigen::Matrix<double, 2, 3> result;
  result.leftCols<2>() = radial.factor * Eigen::Matrix2d::Identity() +
                         2 * radial.d_across2 * across * across.transpose();
  result.col(2) = radial.d_z * across;
  return result;
}

Projection OfRadial(const Radial& radial, const Eigen::Vector3d& point) {
  const Eigen::Vector2d across = point.head<2>();
  Projection result;
  result.is_seen = radial.is_seen;
  result.xy = radial.factor * across;
  result.d_point = ByPoint(radial, across);
  for (size_t k = 0; k < kRadialTerms.size(); ++k) {
    result.d_lens.col(kRadialTerms[k]) = radial.d_terms[k] * across;
  }
  return result;
}

// Adds the tangential and thin-prism terms, which are polynomials in `argument`.
void Decentre(const Lens& lens, const Projection argument, Projection& result) {
  const double x = argument.xy.x(), y = argument.xy.y(), q = x * x + y * y;
  const double p1 = lens[Lens::kP1], p2 = lens[Lens::kP2];
  const double prism_x = 2 * (lens[Lens::kSx1] + 2 * q * lens[Lens::kSx2]);
  const double prism_y = 2 * (lens[Lens::kSy1] + 2 * q * lens[Lens::kSy2]);
  const double mixed = 2 * (p1 * x + p2 * y);
  Eigen::Matrix2d d_argument;
  d_argument << 2 * p1 * y + (6 * p2 + prism_x) * x, mixed + prism_x * y, mixed + prism_y * x,
      2 * p2 * x + (6 * p1 + prism_y) * y;
  result.d_point += d_argument * argument.d_point;
  for (const Lens::Parameter term : kRadialTerms) {
    result.d_lens.col(term) += d_argument * argument.d_lens.col(term);
  }
  const auto add = [&](Lens::Parameter term, double d_x, double d_y) {
    result.d_lens.col(term) << d_x, d_y;
    result.xy += lens[term] * Eigen::Vector2d(d_x, d_y);
  };
  add(Lens::kP1, 2 * x * y, q + 2 * y * y);
  add(Lens::kP2, q + 2 * x * x, 2 * x * y);
  add(Lens::kSx1, q, 0);
  add(Lens::kSx2, q * q, 0);
  add(Lens::kSy1, 0, q);
  add(Lens::kSy2, 0, q * q);
}

}  // namespace

Radial RadialOf(const Lens& lens, double across2, double z) {
  switch (lens.family) {
    case Lens::kPerspective:
      return Perspective(across2, z, lens);
    case Lens::kFov:
      return Fov(across2, z, lens);
    case Lens::kDivision:
      return Division(across2, z, lens);
    case Lens::kUnified:
      return Unified(across2, z, lens);
    default:
      return Fisheye(across2, z, lens);
  }
}

Projection Project(const Lens& lens, const Eigen::Vector3d& point) {
  if (lens.family == Lens::kEquirectangular) return ProjectEquirectangular(point);
  const double across2 = point.head<2>().squaredNorm(), z = point.z();
  Projection result = OfRadial(RadialOf(lens, across2, z), point);
  if (lens.family == Lens::kPerspective) {
    Decentre(lens, OfRadial(Pinhole(across2, z), point), result);
  } else if (lens.family == Lens::kFisheye) {
    Decentre(lens, OfRadial(Equidistant(across2, z), point), result);
  } else if (lens.family == Lens::kRadTanFisheye) {
    Decentre(lens, result, result);
  }
  return result;
}

std::optional<Eigen::Matrix<double, 2, 3>> ProjectionByPoint(const Lens& lens,
                                                             const Eigen::Vector3d& point) {
  if (lens.family == Lens::kEquirectangular || lens.IsDecentred()) {
    const Projection seen = Project(lens, point);
    return seen.is_seen ? std::optional(seen.d_point) : std::nullopt;
  }
  const Radial radial = RadialOf(lens, point.head<2>().squaredNorm(), point.z());
  return radial.is_seen ? std::optional(ByPoint(radial, point.head<2>())) : std::nullopt;
}

}  // namespace glomap_ext
