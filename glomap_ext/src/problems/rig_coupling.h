#pragma once

#include <vector>

#include "problems/scene.h"
#include "solver/block_system.h"

namespace glomap_ext {

// The masks of a scene's nodes as its observations see them: an image moves with its frame and with
// its mount.
std::vector<FreeMask> MovingParameters(const Scene& scene);

// The images of a frame share its pose. Observations are linearised by the pose of each image, as
// without a rig, and the reduced system is then carried over to the frames and the mounts. A
// frame's pose takes the place of its first image's, so both systems have the same nodes. Where the
// rig is not stiff, the play of each other image takes the place of that image's rotation.
// Instantiated for N = 4 and 8.
template <int N>
class RigCoupling {
 public:
  using Vector = std::vector<Segment<N>>;

  // `of_images` has the masks of MovingParameters, and `node_of` its node for each of the scene's.
  RigCoupling(const Scene& scene, const std::vector<int>& node_of, const BlockSystem<N>& of_images);

  const BlockPattern& pattern() const { return system_.pattern; }

  double PlayCost(const std::vector<Image>& images) const;

  // Sets the point of linearisation for all that follows. `of_images` gains the gradient of the
  // prior on the plays.
  const BlockSystem<N>& Project(BlockSystem<N>& of_images, const std::vector<Image>& images,
                                const std::vector<Mount>& mounts);

  // Sets the poses of `images` to those `before` after the frames' and the mounts' share of a step.
  // False if that leaves the valid range.
  bool Move(const Vector& step, const std::vector<Image>& before, std::vector<Image>& images,
            std::vector<Mount>& mounts) const;

  // From a step of the frames to one of the images, and from a gradient of the images back.
  Vector Spread(const Vector& step) const;
  Vector Gather(const Vector& gradient) const;

  // Diagonal blocks of the images' covariance from those of the frames'. `mount_columns[m][k]` is
  // its column for parameter k of mount m, or empty. Left out is how the frame of an image that is
  // not its first varies with its own depth scale, zoom and play.
  std::vector<Block<N>> SpreadMarginals(
      const std::vector<Block<N>>& marginals,
      const std::vector<std::vector<Vector>>& mount_columns) const;

 private:
  // A node's step is the sum of `matrix * step[node]` over its terms.
  struct Term {
    enum Kind { kOwn, kFrame, kMount };

    int node;
    Kind kind;
    Block<N> matrix = Block<N>::Identity();
  };

  void SetMatrices(const std::vector<Image>& images, const std::vector<Mount>& mounts);
  void AddPlayGradient(const std::vector<Image>& images, Vector& gradient) const;
  Segment<N> StepOf(int scene_node, const Vector& step) const;

  std::vector<int> node_of_;
  int first_mount_node_;
  double play_weight_;
  std::vector<std::vector<Term>> terms_;
  std::vector<int> lens_of_node_;  // -1 unless it is an image's
  BlockSystem<N> system_;
};

}  // namespace glomap_ext
