#include "problems/posterior.h"

#include "problems/scene_solver.h"

namespace glomap_ext {

Posterior::Posterior(Scene scene, const SolverOptions& options)
    : first_mount_node_(scene.FirstMountNode()), num_mounts_(std::ssize(scene.mounts)) {
  // Just enough that what nothing constrains gets a huge variance instead of a failure.
  constexpr double kMinDamping = 1e-12, kMaxDamping = 1e6;
  auto [system, node_of, rig, gradient] = LinearizeScene(scene, options.executor);
  scene.observations = decltype(scene.observations)();  // makes room for the factor
  node_of_ = std::move(node_of);
  rig_ = std::move(rig);
  const double max_products = options.max_fill_work * std::ssize(system.pattern.rows);
  cholesky_.emplace(system.pattern, PlanElimination(system.pattern, max_products));
  for (double damping = kMinDamping; !cholesky_->Factorize(system, damping, options.executor);) {
    // A system that has overflowed says nothing, and so leaves every variance huge.
    if ((damping *= 100) > kMaxDamping) {
      system.SetZero();
      gradient = system.gradient;
    }
  }
  gradient_ = FromNodes(gradient);
}

Posterior::Vector Posterior::Solve(const Vector& right_side) const {
  const Vector by_node = ToNodes(right_side);
  return FromNodes(rig_ ? rig_->Spread(cholesky_->Solve(rig_->Gather(by_node)))
                        : cholesky_->Solve(by_node));
}

Posterior::Vector Posterior::Sample(const Vector& white) const {
  const Vector sample = cholesky_->Sample(ToNodes(white));
  return FromNodes(rig_ ? rig_->Spread(sample) : sample);
}

std::vector<Block<8>> Posterior::Marginals(const Executor& executor) const {
  const std::vector<Block<8>> marginals = cholesky_->InverseDiagonal(executor);
  if (!rig_) return FromNodes(marginals);
  std::vector<std::vector<Vector>> mount_columns(num_mounts_);
  for (size_t mount = 0; mount < mount_columns.size(); ++mount) {
    const int node = node_of_[first_mount_node_ + mount];
    for (int k = 0; node >= 0 && k < 8; ++k) {
      Vector unit(marginals.size(), Segment<8>::Zero());
      unit[node][k] = 1;
      mount_columns[mount].push_back(cholesky_->Solve(unit));
    }
  }
  return FromNodes(rig_->SpreadMarginals(marginals, mount_columns));
}

Posterior::Vector Posterior::ToNodes(const Vector& vector) const {
  Vector by_node;
  for (int index = 0; index < size(); ++index) {
    if (node_of_[index] >= 0) by_node.push_back(vector[index]);
  }
  return by_node;
}

template <typename Item>
std::vector<Item> Posterior::FromNodes(const std::vector<Item>& items) const {
  std::vector<Item> all(node_of_.size(), Item::Zero());
  for (int index = 0; index < size(); ++index) {
    if (node_of_[index] >= 0) all[index] = items[node_of_[index]];
  }
  return all;
}

}  // namespace glomap_ext
