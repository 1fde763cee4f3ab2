#pragma once

#include <Eigen/Core>

#include "geometry/anchored_point.h"
#include "problems/residuals.h"
#include "problems/scene.h"

namespace glomap_ext {

// One observation's residuals, and the chain rule from the camera's frame to the parameters.
template <typename Residual>
class ObservationTerms {
 public:
  static constexpr int N = Residual::kBlockSize;
  template <int kRows>
  using Gradients = Eigen::Matrix<double, 3, kRows>;

  EIGEN_ALWAYS_INLINE ObservationTerms(const View& view, const Observation& observation,
                                       const AnchoredPoint& point)
      : view_(view),
        observation_(observation),
        point_(point),
        baseline_(point.anchor[0] - view.center[0], point.anchor[1] - view.center[1],
                  point.anchor[2] - view.center[2]),
        in_cam_(Rotate(view.cam_from_world, Eigen::Vector3d(Seen(0), Seen(1), Seen(2)))) {}

  EIGEN_ALWAYS_INLINE void EvaluateImage(ImageResidual& residual) const {
    Residual::Evaluate(view_, observation_, in_cam_, residual);
  }

  GeneralReprojection EvaluateWholeLens() const {
    return {view_, observation_, in_cam_[0], in_cam_[1], in_cam_[2]};
  }

  EIGEN_ALWAYS_INLINE DepthResidual EvaluateDepthPrior() const {
    return EvaluateDepth(view_, observation_, in_cam_, point_.inverse_distance);
  }

  // From derivatives by the point in the camera's frame to those by its own parameters.
  template <int kRows>
  EIGEN_ALWAYS_INLINE Gradients<kRows> ByPoint(const Gradients<kRows>& d_in_cam,
                                               const Eigen::Matrix<double, 3, 2>& tangents) const {
    Gradients<kRows> result;
    for (int row = 0; row < kRows; ++row) {
      const Eigen::Vector3d d_in_world = RotateBack(view_.cam_from_world, d_in_cam.col(row));
      result(0, row) = Dot3(tangents.col(0), d_in_world);
      result(1, row) = Dot3(tangents.col(1), d_in_world);
      result(2, row) = Dot3(baseline_, d_in_world);
    }
    return result;
  }

  EIGEN_ALWAYS_INLINE Eigen::Matrix<double, N, 2> ByImage(const ImageResidual& residual) const {
    Eigen::Matrix<double, N, 2> result;
    for (int row = 0; row < 2; ++row) {
      double d_log_zoom = 0;
      if constexpr (Residual::kHasLens) {
        const auto d_lens = residual.d_lens.col(row);
        d_log_zoom = d_lens[Lens::kLogFocal] + d_lens[Lens::kCenterX] * view_.drift[0] +
                     d_lens[Lens::kCenterY] * view_.drift[1];
      }
      result.col(row) = ByImage(residual.d_point.col(row), 0, d_log_zoom);
    }
    return result;
  }

  EIGEN_ALWAYS_INLINE Segment<N> ByImage(const DepthResidual& residual) const {
    return ByImage(residual.d_point, residual.d_log_scale, 0);
  }

  EIGEN_ALWAYS_INLINE Eigen::Vector3d ByPoint(const DepthResidual& residual,
                                              const Eigen::Matrix<double, 3, 2>& tangents) const {
    Eigen::Vector3d result = ByPoint<1>(residual.d_point, tangents);
    result.z() += residual.d_inverse_distance;
    return result;
  }

 private:
  EIGEN_ALWAYS_INLINE double Seen(int axis) const {
    return point_.direction[axis] + point_.inverse_distance * baseline_[axis];
  }

  // From derivatives by the point in the camera's frame to those by the image's parameters.
  template <typename Vector>
  EIGEN_ALWAYS_INLINE Segment<N> ByImage(const Vector& d_in_cam, double d_log_scale,
                                         double d_log_zoom) const {
    const Eigen::Vector3d d_in_world = RotateBack(view_.cam_from_world, d_in_cam);
    const double factor = -point_.inverse_distance;
    Segment<N> result;
    result.template head<4>() =
        Pack(factor * d_in_world[0], factor * d_in_world[1], factor * d_in_world[2], d_log_scale);
    if constexpr (N == 8) {
      const auto turn = [&](int a, int b) {
        return in_cam_[a] * d_in_cam[b] - in_cam_[b] * d_in_cam[a];
      };
      result.template tail<4>() = Pack(turn(1, 2), turn(2, 0), turn(0, 1), d_log_zoom);
    }
    return result;
  }

  const View& view_;
  const Observation& observation_;
  const AnchoredPoint& point_;
  const Eigen::Vector3d baseline_;  // from the camera to the anchor
  const Eigen::Vector3d in_cam_;    // times the inverse distance
};

}  // namespace glomap_ext
