#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "geometry/lens.h"
#include "geometry/scalars.h"
#include "problems/scene.h"

// The whitened residuals of an observation. `point` is in the camera's frame, times the point's
// inverse distance. Jacobians are stored transposed. Callers inline these functions, so that the
// compiler drops the derivatives that they do not read.

namespace glomap_ext {

// A point that is less far ahead counts as behind the camera, since its derivatives overflow.
constexpr double kMinScaledDepth = 1e-20;

// An image with what all its observations need worked out once.
struct View {
  Eigen::Matrix3d cam_from_world;
  Eigen::Vector3d center;
  double log_depth_scale;
  Eigen::Vector2d focal;
  Lens lens;

  static View Of(const Image& image, const Lens& lens) {
    return {image.cam_from_world, image.center, image.log_depth_scale,
            lens.Focal() * std::exp(image.log_zoom), lens};
  }
};

struct ImageResidual {
  // Behind the camera the residual is a large constant, and the Jacobians are not set.
  bool in_front;
  Eigen::Vector2d value;
  Eigen::Matrix<double, 3, 2> d_point;
  Eigen::Matrix<double, 8, 2> d_lens;
};

// Bundle adjustment's reprojection error.
struct Reprojection {
  static constexpr int kBlockSize = 8;
  static constexpr bool kHasLens = true;

  static EIGEN_ALWAYS_INLINE void Evaluate(const View& view, const Observation& observation,
                                           const Eigen::Vector3d& point, ImageResidual& residual) {
    constexpr double kMinCosine = 1e-3, kBehindResidual = 1e3;
    residual.in_front =
        point.z() > kMinScaledDepth + kMinCosine * (std::abs(point.x()) + std::abs(point.y()));
    if (!residual.in_front) {
      // At least as many pixels as sigmas, or a precise point would gain by hiding there.
      residual.value = {
          kBehindResidual * std::max({1.0f, observation.whitening[0], observation.whitening[2]}),
          0};
      return;
    }
    const auto& lens = view.lens.parameters;
    const double inverse_z = 1 / point.z(), x = point.x() * inverse_z, y = point.y() * inverse_z;
    const Distortion distortion = Distort(view.lens, x * x + y * y);
    const double fx = view.focal.x(), fy = view.focal.y();
    const double u = fx * distortion.factor * x, v = fy * distortion.factor * y;
    const double shift_u = observation.shutter_shift[0], shift_v = observation.shutter_shift[1];
    const double a = observation.whitening[0], b = observation.whitening[1];
    const double c = observation.whitening[2];
    const double slope = 2 * distortion.d_factor_d_radius2;
    const double error_u =
        u + lens[Lens::kCenterX] + lens[Lens::kReadout] * shift_u - observation.xy.x();
    const double error_v =
        v + lens[Lens::kCenterY] + lens[Lens::kReadout] * shift_v - observation.xy.y();
    // Each row is of_u * u + of_v * v.
    const auto set_row = [&](int row, double of_u, double of_v) {
      const double d_factor = of_u * fx * x + of_v * fy * y;
      const double d_x = (of_u * fx * distortion.factor + x * slope * d_factor) * inverse_z;
      const double d_y = (of_v * fy * distortion.factor + y * slope * d_factor) * inverse_z;
      residual.value[row] = of_u * error_u + of_v * error_v;
      residual.d_point(0, row) = d_x;
      residual.d_point(1, row) = d_y;
      residual.d_point(2, row) = -x * d_x - y * d_y;
      const Eigen::Vector3d& d_k = distortion.d_factor_d_k;
      residual.d_lens.col(row).head<4>() = Pack(of_u * u + of_v * v, of_v * v, of_u, of_v);
      residual.d_lens.col(row).tail<4>() = Pack(d_k[0] * d_factor, d_k[1] * d_factor,
                                                d_k[2] * d_factor, of_u * shift_u + of_v * shift_v);
    };
    set_row(0, a, b);
    set_row(1, 0, c);
  }
};

// Global positioning's bearing residual v - d * (X - c), whitened by the covariance of v. Along v,
// where that is singular, the sigma is the mean of the other two. The best d >= 0 is put in, which
// leaves a residual whose norm two rows can hold.
struct Bearing {
  static constexpr int kBlockSize = 4;
  static constexpr bool kHasLens = false;

  static EIGEN_ALWAYS_INLINE void Evaluate(const View&, const Observation& observation,
                                           const Eigen::Vector3d& point, ImageResidual& residual) {
    const double x = observation.xy.x(), y = observation.xy.y(), length2 = 1 + x * x + y * y;
    const double a = observation.whitening[0], b = observation.whitening[1];
    const double c = observation.whitening[2];
    const double variance = 1 / (a * c * length2);
    const Eigen::Vector3d d_along = Eigen::Vector3d(x, y, 1) / length2;
    const double along = d_along.dot(point);
    residual.in_front = along > kMinScaledDepth;
    if (!residual.in_front) {
      residual.value = {1 / std::sqrt(variance), 0};
      return;
    }
    Eigen::Matrix<double, 3, 2> d_across;
    d_across << a, 0, b, c, -a * x - b * y, -c * y;
    const Eigen::Vector2d across = d_across.transpose() * point;
    const double scale = 1 / std::sqrt(along * along + variance * across.squaredNorm());
    residual.value = scale * across;
    const Eigen::Vector3d d_norm = scale * (along * d_along + variance * d_across * across);
    residual.d_point = scale * (d_across - d_norm * residual.value.transpose());
  }
};

struct DepthResidual {
  double value, d_z, d_inverse_distance, d_log_scale;
};

// log(z / (s * m)); linear behind the camera, where the logarithm is undefined.
EIGEN_ALWAYS_INLINE DepthResidual EvaluateDepth(const View& view, const Observation& observation,
                                                double scaled_z, double inverse_distance) {
  const double weight = observation.depth_weight, distance = 1 / inverse_distance;
  const double z = scaled_z * distance, log_prior = view.log_depth_scale + observation.log_depth;
  if (scaled_z > kMinScaledDepth) {
    return {weight * (std::log(z) - log_prior), weight / scaled_z, -weight * distance, -weight};
  }
  const double prior = std::exp(log_prior);
  return {weight * (z - prior), weight * distance, -weight * z * distance, -weight * prior};
}

}  // namespace glomap_ext
