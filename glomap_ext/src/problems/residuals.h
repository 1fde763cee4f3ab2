#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "cameras/fisheye.h"
#include "cameras/perspective.h"
#include "geometry/scalars.h"
#include "geometry/tangents.h"
#include "problems/general_reprojection.h"
#include "problems/view.h"

// The whitened residuals of an observation. `point` is in the camera's frame, times the point's
// inverse distance. Jacobians are stored transposed. Callers inline these functions, so that the
// compiler drops the derivatives that they do not read.

namespace glomap_ext {

struct ImageResidual {
  // Where the lens sees nothing the residual is a large constant, and the Jacobians are not set.
  bool in_front;
  Eigen::Vector2d value;
  Eigen::Matrix<double, 3, 2> d_point;
  Eigen::Matrix<double, 8, 2> d_lens;  // by its first block
};

// Bundle adjustment's reprojection error.
struct Reprojection {
  static constexpr int kBlockSize = 8;
  static constexpr bool kHasLens = true;

  static EIGEN_ALWAYS_INLINE void Evaluate(const View& view, const Observation& observation,
                                           const Eigen::Vector3d& point, ImageResidual& residual) {
    constexpr double kUnseenResidual = 1e3;
    if (view.has_simple_lens) [[likely]] {
      EvaluateSimple(view, observation, point, residual);
    } else if (const GeneralReprojection general(view, observation, point[0], point[1], point[2]);
               (residual.in_front = general.is_seen)) {
      residual.value = general.value;
      residual.d_point = general.d_point;
      residual.d_lens = general.d_lens.topRows<8>();
    }
    if (!residual.in_front) {
      // At least as many pixels as sigmas, or a precise point would gain by hiding there.
      residual.value = {
          kUnseenResidual * std::max({1.0f, observation.whitening[0], observation.whitening[2]}),
          0};
    }
  }

 private:
  static EIGEN_ALWAYS_INLINE void EvaluateSimple(const View& view, const Observation& observation,
                                                 const Eigen::Vector3d& point,
                                                 ImageResidual& residual) {
    const Lens& lens = *view.lens;
    const double x = point.x(), y = point.y(), z = point.z(), across2 = x * x + y * y;
    const Radial plain =
        lens.family == Lens::kFisheye ? Equidistant(across2, z) : Pinhole(across2, z);
    if (!(residual.in_front = plain.is_seen)) return;
    const Radial radial = WithPolynomial<3>(plain, across2, lens);
    const double fx = view.focal.x(), fy = view.focal.y();
    const double u = fx * radial.factor * x, v = fy * radial.factor * y;
    const double shift_u = observation.shutter_shift[0], shift_v = observation.shutter_shift[1];
    const double a = observation.whitening[0], b = observation.whitening[1];
    const double c = observation.whitening[2];
    const double slope = 2 * radial.d_across2, readout = lens[Lens::kReadout];
    const double error_u = u + view.principal_point.x() + readout * shift_u - observation.xy.x();
    const double error_v = v + view.principal_point.y() + readout * shift_v - observation.xy.y();
    // Each row is of_u * u + of_v * v.
#pragma GCC unroll 2
    for (int row = 0; row < 2; ++row) {
      const double of_u = row ? 0 : a, of_v = row ? c : b;
      const double d_factor = of_u * fx * x + of_v * fy * y;
      residual.value[row] = of_u * error_u + of_v * error_v;
      residual.d_point(0, row) = of_u * fx * radial.factor + x * slope * d_factor;
      residual.d_point(1, row) = of_v * fy * radial.factor + y * slope * d_factor;
      residual.d_point(2, row) = radial.d_z * d_factor;
      const auto& d_k = radial.d_terms;
      residual.d_lens.col(row).head<4>() = Pack(of_u * u + of_v * v, of_v * v, of_u, of_v);
      residual.d_lens.col(row).tail<4>() = Pack(d_k[0] * d_factor, d_k[1] * d_factor,
                                                d_k[2] * d_factor, of_u * shift_u + of_v * shift_v);
    }
  }
};

// Global positioning's bearing residual v - d * (X - c), whitened by the covariance of v. Along v,
// where that is singular, the sigma is the mean of the other two. The best d >= 0 is put in, which
// leaves a residual whose norm two rows can hold.
template <int kSize>
struct BearingOfBlock {
  static constexpr int kBlockSize = kSize;
  static constexpr bool kHasLens = false;

  static EIGEN_ALWAYS_INLINE void Evaluate(const View&, const Observation& observation,
                                           const Eigen::Vector3d& point, ImageResidual& residual) {
    const double a = observation.whitening[0], b = observation.whitening[1];
    const double c = observation.whitening[2];
    const double variance = 1 / (a * c);
    const Eigen::Vector3d d_along = observation.Ray();
    const double along = d_along.dot(point);
    residual.in_front = along > kMinScaledDepth;
    if (!residual.in_front) {
      residual.value = {1 / std::sqrt(variance), 0};
      return;
    }
    Eigen::Matrix<double, 3, 2> d_across;
    const Eigen::Matrix<double, 3, 2> tangents = TangentsOf(d_along);
    d_across << a * tangents.col(0) + b * tangents.col(1), c * tangents.col(1);
    const Eigen::Vector2d across = d_across.transpose() * point;
    const double scale = 1 / std::sqrt(along * along + variance * across.squaredNorm());
    residual.value = scale * across;
    const Eigen::Vector3d d_norm = scale * (along * d_along + variance * d_across * across);
    residual.d_point = scale * (d_across - d_norm * residual.value.transpose());
  }
};

using Bearing = BearingOfBlock<4>;
using TurningBearing = BearingOfBlock<8>;  // the rotations may be free too

// A depth is measured along z, but in a panorama along the ray.
EIGEN_ALWAYS_INLINE Eigen::Vector3d DepthAxis(const Lens& lens, const Eigen::Vector3d& point) {
  return lens.family == Lens::kEquirectangular ? point.normalized() : Eigen::Vector3d::UnitZ();
}

struct DepthResidual {
  double value;
  Eigen::Vector3d d_point;
  double d_inverse_distance, d_log_scale;
};

// log(z / (s * m)); linear behind the camera, where the logarithm is undefined.
EIGEN_ALWAYS_INLINE DepthResidual EvaluateDepth(const View& view, const Observation& observation,
                                                const Eigen::Vector3d& point,
                                                double inverse_distance) {
  const Eigen::Vector3d axis = DepthAxis(*view.lens, point);
  const double scaled_z = Dot3(axis, point);
  const double weight = observation.depth_weight, distance = 1 / inverse_distance;
  const double z = scaled_z * distance, log_prior = view.log_depth_scale + observation.log_depth;
  if (scaled_z > kMinScaledDepth) {
    return {weight * (std::log(z) - log_prior), weight / scaled_z * axis, -weight * distance,
            -weight};
  }
  const double prior = std::exp(log_prior);
  return {weight * (z - prior), weight * distance * axis, -weight * z * distance, -weight * prior};
}

}  // namespace glomap_ext
