#pragma once

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <functional>
#include <vector>

#include "cameras/lens.h"
#include "problems/factors.h"
#include "solver/block_system.h"
#include "solver/loss.h"

namespace glomap_ext {

struct Image {
  // Global positioning uses the first four. A rotation step is applied on the left.
  enum Parameter { kCenter = 0, kLogDepthScale = 3, kRotation = 4, kLogZoom = 7 };
  static constexpr FreeMask kFreeCenter = 7 << kCenter, kFreeRotation = 7 << kRotation;
  static constexpr FreeMask kPose = kFreeCenter | kFreeRotation;

  Eigen::Matrix3d cam_from_world;
  Eigen::Vector3d center;
  double log_depth_scale;  // multiplies this image's depth priors
  double log_zoom;         // multiplies its lens's focal
  int lens;
  Eigen::Vector2d shift = {0, 0};  // adds to its lens's principal point
  int frame = -1;  // with mounts, the first image that was taken at the same instant
  // The rotation vector by which it has turned on its mount. A frame's first image has none.
  Eigen::Vector3d play = {0, 0, 0};
};

// Where a lens sits on its rig. Its parameters are numbered as an image's pose is.
struct Mount {
  Eigen::Matrix3d cam_from_rig;
  Eigen::Vector3d center;
};

struct Observation {
  // Leaves the memory untouched, so that threads share the cost of its first use.
  Observation() {}

  Eigen::Vector3d Ray() const { return {xy.x(), xy.y(), z}; }

  // Pixels for bundle adjustment. For global positioning, with `z` they are a unit ray.
  Eigen::Vector2d xy;
  double z;
  // (a, b, c) of the upper triangular matrix [a b; 0 c] that whitens an error in pixels, or along
  // the ray's tangents.
  std::array<float, 3> whitening;
  // How far a rolling shutter moves `xy` for each unit of the lens's readout time.
  std::array<float, 2> shutter_shift;
  float log_depth;
  float depth_weight;  // one over the sigma of `log_depth`; 0 without a prior
  int image;
  std::uint8_t loss, depth_loss;  // into Scene::losses
};

struct Cameras {
  std::vector<Image> images;
  std::vector<Lens> lenses;
  std::vector<Mount> mounts;       // one for each lens, or none
  std::vector<Segment<8>> extras;  // unknowns that only factors depend on
};

// The unknowns of the cameras are nodes of up to eight: the images, then the blocks of each lens,
// and then, if the scene has any, the images' shifts, the lenses' mounts and the extras.
struct Scene : Cameras {
  int FirstLensNode() const { return static_cast<int>(images.size()); }
  int FirstShiftNode() const {
    return FirstLensNode() + Lens::kBlocks * static_cast<int>(lenses.size());
  }
  int FirstMountNode() const { return FirstShiftNode() + (has_shifts ? FirstLensNode() : 0); }
  int FirstExtraNode() const { return FirstMountNode() + static_cast<int>(mounts.size()); }
  int NumNodes() const { return FirstExtraNode() + static_cast<int>(extras.size()); }

  double play_weight = 0;  // one over the variance of each axis of a play; 0 holds the plays
  bool has_shifts = false;
  std::vector<FreeMask> free;  // for each node
  std::vector<Eigen::Vector3d> points;
  bool points_fixed = false;
  double max_distance = 1e12;  // of a point from the first image that observes it

  std::vector<int> track_starts;  // point k owns observations [starts[k], starts[k + 1])
  std::vector<Observation> observations;
  int max_loss_index = 0;  // of any observation
  std::vector<Loss> losses;
  std::vector<Factors> factors;
  // Sets the values of each of those at these cameras. False if a derivative is out of range.
  std::function<bool(const Scene&, const Cameras&, std::vector<FactorValues>&)> evaluate_factors;
};

}  // namespace glomap_ext
