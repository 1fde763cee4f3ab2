#pragma once

#include <Eigen/Geometry>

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
        in_cam_(view.cam_from_world * point.SeenFrom(view.center)) {}

  EIGEN_ALWAYS_INLINE void EvaluateImage(ImageResidual& residual) const {
    Residual::Evaluate(view_, observation_, in_cam_, residual);
  }

  EIGEN_ALWAYS_INLINE DepthResidual EvaluateDepthPrior() const {
    return EvaluateDepth(view_, observation_, in_cam_.z(), point_.inverse_distance);
  }

  // From derivatives by the point in the camera's frame to those by its own parameters.
  template <int kRows>
  EIGEN_ALWAYS_INLINE Gradients<kRows> ByPoint(const Gradients<kRows>& d_in_cam,
                                               const Eigen::Matrix<double, 3, 2>& tangents) const {
    const Gradients<kRows> d_in_world = view_.cam_from_world.transpose() * d_in_cam;
    Gradients<kRows> result;
    result << tangents.transpose() * d_in_world,
        (point_.anchor - view_.center).transpose() * d_in_world;
    return result;
  }

  // Likewise to the image's pose; the other parameters get zero.
  template <int kRows>
  EIGEN_ALWAYS_INLINE Eigen::Matrix<double, N, kRows> ByPose(
      const Gradients<kRows>& d_in_cam) const {
    const Gradients<kRows> d_in_world = view_.cam_from_world.transpose() * d_in_cam;
    Eigen::Matrix<double, N, kRows> result;
    for (int row = 0; row < kRows; ++row) {
      const Eigen::Vector3d d_center = -point_.inverse_distance * d_in_world.col(row);
      result.col(row).template head<4>() =
          Eigen::Vector4d(d_center[0], d_center[1], d_center[2], 0);
      if constexpr (N == 8) {
        const Eigen::Vector3d d_turn = in_cam_.cross(d_in_cam.col(row));
        result.col(row).template tail<4>() = Eigen::Vector4d(d_turn[0], d_turn[1], d_turn[2], 0);
      }
    }
    return result;
  }

  EIGEN_ALWAYS_INLINE Eigen::Matrix<double, N, 2> ByImage(const ImageResidual& residual) const {
    Eigen::Matrix<double, N, 2> result = ByPose<2>(residual.d_point);
    if constexpr (Residual::kHasLens) {
      result.row(Image::kLogZoom) = residual.d_lens.row(Lens::kLogFocal);
    }
    return result;
  }

  EIGEN_ALWAYS_INLINE Segment<N> ByImage(const DepthResidual& residual) const {
    Segment<N> result = ByPose<1>({0, 0, residual.d_z});
    result[Image::kLogDepthScale] = residual.d_log_scale;
    return result;
  }

  EIGEN_ALWAYS_INLINE Eigen::Vector3d ByPoint(const DepthResidual& residual,
                                              const Eigen::Matrix<double, 3, 2>& tangents) const {
    Eigen::Vector3d result = ByPoint<1>({0, 0, residual.d_z}, tangents);
    result.z() += residual.d_inverse_distance;
    return result;
  }

 private:
  const View& view_;
  const Observation& observation_;
  const AnchoredPoint& point_;
  Eigen::Vector3d in_cam_;
};

}  // namespace glomap_ext
