#include "problems/posterior.h"

#include "problems/scene_solver.h"

namespace glomap_ext {

Posterior::Posterior(const Scene& scene, const SolverOptions& options) {
  // Just enough that what nothing constrains gets a huge variance instead of a failure.
  constexpr double kMinDamping = 1e-12, kMaxDamping = 1e6;
  BlockSystem<8> system = LinearizeScene(scene, options.executor, node_of_);
  const double max_products = options.max_fill_work * std::ssize(system.pattern.rows);
  cholesky_.emplace(system.pattern, PlanElimination(system.pattern, max_products));
  for (double damping = kMinDamping; !cholesky_->Factorize(system, damping, options.executor);) {
    // A system that has overflowed says nothing, and so leaves every variance huge.
    if ((damping *= 100) > kMaxDamping) system.SetZero();
  }
  gradient_ = FromNodes(system.gradient);
  for (int index = 0; index < size(); ++index) {
    for (int k = 0; k < 8; ++k) gradient_[index][k] *= scene.free[index] >> k & 1;
  }
}

Posterior::Vector Posterior::Solve(const Vector& right_side) const {
  return FromNodes(cholesky_->Solve(ToNodes(right_side)));
}

Posterior::Vector Posterior::Sample(const Vector& white) const {
  return FromNodes(cholesky_->Sample(ToNodes(white)));
}

std::vector<Block<8>> Posterior::Marginals(const Executor& executor) const {
  return FromNodes(cholesky_->InverseDiagonal(executor));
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
