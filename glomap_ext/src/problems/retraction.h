#pragma once

#include <span>

#include "geometry/rotation.h"
#include "problems/scene.h"

// A linear step that bends or rescales a long chain of cameras strains all of it at second order.
// These follow such a step further, and change nothing at first order.

namespace glomap_ext {

// `after` is `before` with a linear step. Each link between two consecutive images then turns
// exactly as the first of them does. An image for which `moves` is false starts a new chain.
template <typename Moves>
void BendAlongLinks(std::span<const Image> before, std::span<Image> after, const Moves& moves) {
  Eigen::Vector3d offset = Eigen::Vector3d::Zero();
  for (size_t index = 1; index < before.size(); ++index) {
    if (!moves(index)) {
      offset.setZero();
      continue;
    }
    const Image &old_last = before[index - 1], &last = after[index - 1];
    const Eigen::Matrix3d turn = last.cam_from_world.transpose() * old_last.cam_from_world;
    const Eigen::Vector3d linear_turn =
        VectorFromRotation(turn).cross(before[index].center - old_last.center);
    const Eigen::Vector3d straight = after[index].center + offset - last.center;
    offset += turn * (straight - linear_turn) - straight;
    after[index].center += offset;
  }
}

// The factor by which a track's baselines have grown, and with them the distance of its point.
inline double GrowthOfBaselines(std::span<const Observation> track, std::span<const Image> before,
                                std::span<const Image> after) {
  double old_spread = 0, spread = 0;
  for (const Observation& seen : track.subspan(1)) {
    old_spread += (before[seen.image].center - before[track[0].image].center).squaredNorm();
    spread += (after[seen.image].center - after[track[0].image].center).squaredNorm();
  }
  return old_spread > 0 && spread > 0 ? std::sqrt(spread / old_spread) : 1;
}

}  // namespace glomap_ext
