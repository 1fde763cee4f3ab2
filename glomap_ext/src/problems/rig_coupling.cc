#include "problems/rig_coupling.h"

#include "geometry/rotation.h"
#include "problems/limits.h"

namespace glomap_ext {
namespace {

constexpr FreeMask kPose = Image::kPose, kTurn = Image::kFreeRotation;

// At each frame's first image. Holding any image of a frame holds the frame.
std::vector<FreeMask> FrameMasks(const Scene& scene) {
  std::vector<FreeMask> masks(scene.images.size(), kPose);
  for (size_t index = 0; index < masks.size(); ++index) {
    masks[scene.images[index].frame] &= scene.free[index];
  }
  return masks;
}

template <int N>
Segment<N> Selector(FreeMask mask) {
  Segment<N> selector;
  for (int k = 0; k < N; ++k) selector[k] = mask >> k & 1;
  return selector;
}

template <int N>
Eigen::Matrix3d TurnOf(const Segment<N>& step) {
  if constexpr (N == 8) return RotationFromVector(step.template segment<3>(Image::kRotation));
  return Eigen::Matrix3d::Identity();
}

}  // namespace

std::vector<FreeMask> MovingParameters(const Scene& scene) {
  std::vector<FreeMask> free = scene.free;
  if (scene.mounts.empty()) return free;
  const std::vector<FreeMask> of_frames = FrameMasks(scene);
  for (size_t index = 0; index < scene.images.size(); ++index) {
    const Image& image = scene.images[index];
    const bool has_play = scene.play_weight > 0 && image.frame != static_cast<int>(index);
    const bool moves =
        has_play || of_frames[image.frame] || scene.free[scene.FirstMountNode() + image.lens];
    free[index] = (free[index] & ~kPose) | (moves ? kPose : 0);
  }
  return free;
}

template <int N>
RigCoupling<N>::RigCoupling(const Scene& scene, const std::vector<int>& node_of,
                            const BlockSystem<N>& of_images)
    : node_of_(node_of),
      first_mount_node_(scene.FirstMountNode()),
      play_weight_(N == 8 ? scene.play_weight : 0),
      terms_(of_images.free.size()),
      lens_of_node_(of_images.free.size(), -1),
      system_({}, {}) {
  const std::vector<FreeMask> of_frames = FrameMasks(scene);
  std::vector<FreeMask> free = of_images.free;
  for (int index = 0; index < std::ssize(node_of); ++index) {
    const int node = node_of[index];
    if (node < 0) continue;
    if (index >= std::ssize(scene.images)) {
      terms_[node].push_back({node, Term::kOwn});
      continue;
    }
    const Image& image = scene.images[index];
    lens_of_node_[node] = image.lens;
    free[node] &=
        image.frame == index ? ~kPose | of_frames[index] : ~kPose | (play_weight_ > 0 ? kTurn : 0);
    if (image.frame != index && free[node]) terms_[node].push_back({node, Term::kOwn});
    if (image.frame == index || of_frames[image.frame]) {
      terms_[node].push_back({node_of[image.frame], Term::kFrame});
    }
    if (const int mount = node_of[first_mount_node_ + image.lens]; mount >= 0) {
      terms_[node].push_back({mount, Term::kMount});
    }
  }
  const BlockPattern& given = of_images.pattern;
  std::vector<std::vector<int>> neighbours(free.size());
  for (int column = 0; column < given.size(); ++column) {
    for (int k = given.starts[column]; k < given.starts[column + 1]; ++k) {
      for (const Term& a : terms_[given.rows[k]]) {
        for (const Term& b : terms_[column]) {
          neighbours[std::min(a.node, b.node)].push_back(std::max(a.node, b.node));
        }
      }
    }
  }
  system_ = {BlockPattern(std::move(neighbours)), std::move(free)};
}

template <int N>
void RigCoupling<N>::SetMatrices(const std::vector<Image>& images,
                                 const std::vector<Mount>& mounts) {
  constexpr int kCenter = Image::kCenter, kRotation = Image::kRotation;
  for (int index = 0; index < std::ssize(images); ++index) {
    const int node = node_of_[index];
    if (node < 0) continue;
    const Mount& mount = mounts[images[index].lens];
    const Eigen::Matrix3d play = RotationFromVector(images[index].play);
    const Eigen::Matrix3d world_from_rig =
        images[index].cam_from_world.transpose() * play * mount.cam_from_rig;
    for (Term& term : terms_[node]) {
      Block<8> matrix = Block<8>::Zero();
      if (term.node == node) matrix.diagonal() = Selector<8>(static_cast<FreeMask>(~kPose));
      if (term.kind == Term::kOwn) {
        matrix.block<3, 3>(kRotation, kRotation).setIdentity();
      } else if (term.kind == Term::kFrame) {
        matrix.block<3, 3>(kCenter, kCenter).setIdentity();
        matrix.block<3, 3>(kCenter, kRotation) = world_from_rig * CrossMatrix(mount.center);
        matrix.block<3, 3>(kRotation, kRotation) = play * mount.cam_from_rig;
      } else if (term.kind == Term::kMount) {
        matrix.block<3, 3>(kCenter, kCenter) = world_from_rig;
        matrix.block<3, 3>(kRotation, kRotation) = play;
      }
      term.matrix =
          matrix.topLeftCorner<N, N>() * Selector<N>(system_.free[term.node]).asDiagonal();
    }
  }
}

template <int N>
double RigCoupling<N>::PlayCost(const std::vector<Image>& images) const {
  double sum = 0;
  for (const Image& image : images) sum += image.play.squaredNorm();
  return 0.5 * play_weight_ * sum;
}

// A play is an image's rotation less that of its frame's first image and of both their mounts.
template <int N>
void RigCoupling<N>::AddPlayGradient(const std::vector<Image>& images, Vector& gradient) const {
  const auto add = [&](int scene_node, const Eigen::Vector3d& pull) {
    if constexpr (N == 8) {
      const int node = node_of_[scene_node];
      if (node >= 0) gradient[node].template segment<3>(Image::kRotation) += pull;
    }
  };
  for (int index = 0; index < std::ssize(images); ++index) {
    const Image &image = images[index], &first = images[image.frame];
    const Eigen::Vector3d pull = play_weight_ * image.play;
    const Eigen::Vector3d in_first =
        first.cam_from_world * (image.cam_from_world.transpose() * pull);
    add(index, pull);
    add(first_mount_node_ + image.lens, -pull);
    add(image.frame, -in_first);
    add(first_mount_node_ + first.lens, in_first);
  }
}

template <int N>
const BlockSystem<N>& RigCoupling<N>::Project(BlockSystem<N>& of_images,
                                              const std::vector<Image>& images,
                                              const std::vector<Mount>& mounts) {
  SetMatrices(images, mounts);
  system_.SetZero();
  if (play_weight_ > 0) {
    AddPlayGradient(images, of_images.gradient);
    for (int index = 0; index < std::ssize(images); ++index) {
      if (images[index].frame == index) continue;
      Block<N>& own = system_.At(node_of_[index], node_of_[index]);
      own.diagonal() += play_weight_ * Selector<N>(kTurn);
    }
  }
  system_.gradient = Gather(of_images.gradient);
  const BlockPattern& given = of_images.pattern;
  for (int column = 0; column < given.size(); ++column) {
    for (int k = given.starts[column]; k < given.starts[column + 1]; ++k) {
      const int row = given.rows[k];
      for (const Term& right : terms_[column]) {
        const Block<N> half = of_images.blocks[k].lazyProduct(right.matrix);
        for (const Term& left : terms_[row]) {
          const Block<N> block = left.matrix.transpose().lazyProduct(half);
          if (left.node >= right.node) system_.At(left.node, right.node) += block;
          // What the block above the diagonal, which is not stored, adds below it.
          if (row != column && left.node <= right.node) {
            system_.At(right.node, left.node) += block.transpose();
          }
        }
      }
    }
  }
  return system_;
}

template <int N>
Segment<N> RigCoupling<N>::StepOf(int scene_node, const Vector& step) const {
  const int node = node_of_[scene_node];
  return node < 0 ? Segment<N>::Zero() : step[node];
}

template <int N>
bool RigCoupling<N>::Move(const Vector& step, const std::vector<Image>& before,
                          std::vector<Image>& images, std::vector<Mount>& mounts) const {
  std::vector<Mount> frames(images.size());  // each as a mount on the world
  for (int index = 0; index < std::ssize(images); ++index) {
    const Image& image = before[index];
    if (image.frame != index) continue;
    const Mount& mount = mounts[image.lens];
    const Eigen::Matrix3d rig_from_world = mount.cam_from_rig.transpose() * image.cam_from_world;
    const Segment<N> change = StepOf(index, step);
    // Products with the mount and its transpose would let rounding errors grow from step to step.
    frames[index] = {
        Eigen::Quaterniond(TurnOf<N>(change) * rig_from_world).normalized().toRotationMatrix(),
        image.center - rig_from_world.transpose() * mount.center + change.template head<3>()};
  }
  for (int index = 0; index < std::ssize(mounts); ++index) {
    const Segment<N> change = StepOf(first_mount_node_ + index, step);
    mounts[index].cam_from_rig = TurnOf<N>(change) * mounts[index].cam_from_rig;
    mounts[index].center += change.template head<3>();
  }
  for (int index = 0; index < std::ssize(images); ++index) {
    Image& image = images[index];
    const Mount &frame = frames[image.frame], &mount = mounts[image.lens];
    if (play_weight_ > 0 && image.frame != index) {
      image.play =
          VectorFromRotation(TurnOf<N>(StepOf(index, step)) * RotationFromVector(image.play));
    }
    image.cam_from_world = RotationFromVector(image.play) * mount.cam_from_rig * frame.cam_from_rig;
    image.center = frame.center + frame.cam_from_rig.transpose() * mount.center;
    if (!InRange(image.center) || !InRange(mount.center)) return false;
  }
  return true;
}

template <int N>
auto RigCoupling<N>::Spread(const Vector& step) const -> Vector {
  Vector spread(step.size(), Segment<N>::Zero());
  for (size_t node = 0; node < step.size(); ++node) {
    for (const Term& term : terms_[node]) spread[node] += term.matrix.lazyProduct(step[term.node]);
  }
  return spread;
}

template <int N>
auto RigCoupling<N>::Gather(const Vector& gradient) const -> Vector {
  Vector gathered(gradient.size(), Segment<N>::Zero());
  for (size_t node = 0; node < gradient.size(); ++node) {
    for (const Term& term : terms_[node]) {
      gathered[term.node] += term.matrix.transpose().lazyProduct(gradient[node]);
    }
  }
  return gathered;
}

template <int N>
std::vector<Block<N>> RigCoupling<N>::SpreadMarginals(
    const std::vector<Block<N>>& marginals,
    const std::vector<std::vector<Vector>>& mount_columns) const {
  std::vector<Block<N>> spread(marginals.size(), Block<N>::Zero());
  for (size_t node = 0; node < marginals.size(); ++node) {
    for (const Term& right : terms_[node]) {
      for (const Term& left : terms_[node]) {
        const bool is_cross = left.node != right.node;
        if (is_cross && right.kind != Term::kMount) continue;
        Block<N> covariance = marginals[right.node];
        for (int k = 0; is_cross && k < N; ++k) {
          covariance.col(k) = mount_columns[lens_of_node_[node]][k][left.node];
        }
        const Block<N> half = covariance.lazyProduct(right.matrix.transpose());
        const Block<N> block = left.matrix.lazyProduct(half);
        spread[node] += block;
        if (is_cross) spread[node] += block.transpose();
      }
    }
  }
  return spread;
}

template class RigCoupling<4>;
template class RigCoupling<8>;

}  // namespace glomap_ext
