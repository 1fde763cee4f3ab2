#pragma once

#include <optional>
#include <vector>

#include "problems/rig_coupling.h"
#include "problems/scene.h"
#include "solver/block_cholesky.h"
#include "solver/levenberg_marquardt.h"

namespace glomap_ext {

// The Gaussian that bundle adjustment implies at a state, with the points marginalised: the factor
// of its reduced system H. Vectors have a segment for each node of the scene, which is zero at
// fixed parameters. On a rig, an image's segment is still that of its own pose.
class Posterior {
 public:
  using Vector = std::vector<Segment<8>>;

  Posterior(Scene scene, const SolverOptions& options);

  int size() const { return static_cast<int>(node_of_.size()); }
  // False if H was too dense, so that the ties between runs of consecutive images are left out.
  bool is_exact() const { return cholesky_->plan().IsExact(); }

  const Vector& gradient() const { return gradient_; }
  Vector Solve(const Vector& right_side) const;
  // From standard normal values.
  Vector Sample(const Vector& white) const;
  std::vector<Block<8>> Marginals(const Executor& executor) const;

 private:
  Vector ToNodes(const Vector& vector) const;
  template <typename Item>
  std::vector<Item> FromNodes(const std::vector<Item>& items) const;

  std::vector<int> node_of_;  // -1 if fixed
  int first_mount_node_, num_mounts_;
  std::optional<RigCoupling<8>> rig_;
  std::optional<BlockCholesky<8>> cholesky_;
  Vector gradient_;
};

}  // namespace glomap_ext
