#pragma once

#include <Eigen/Core>
#include <vector>

#include "solver/block_system.h"
#include "solver/loss.h"

namespace glomap_ext {

// Terms on the cameras alone. Each has a residual of a few rows that depends on `arity` nodes.
// What they mean is the caller's affair: see Scene::evaluate_factors.
struct Factors {
  int size() const { return static_cast<int>(losses.size()); }

  int arity = 0;
  std::vector<int> nodes;  // term after term; -1 is unused
  std::vector<Loss> losses;
};

struct FactorValues {
  using Jacobian = Eigen::Matrix<double, Eigen::Dynamic, 8, Eigen::RowMajor>;

  auto Residual(int term) const {
    return Eigen::VectorXd::Map(residuals.data() + size_t{1} * term * rows, rows);
  }

  // `slot` is a place in Factors::nodes.
  auto ByNode(int slot) const {
    return Jacobian::Map(jacobians.data() + size_t{8} * slot * rows, rows, 8);
  }

  int rows = 0;
  std::vector<double> residuals, jacobians;
};

inline double FactorCost(const Factors& factors, const FactorValues& values) {
  double cost = 0;
  for (int term = 0; term < factors.size(); ++term) {
    cost += factors.losses[term](values.Residual(term).squaredNorm()).cost;
  }
  return cost;
}

// Visits (slot, row, slot, column) for the blocks of the lower triangle that a term touches.
// `node_of` gives the system's node for each of the scene's, or -1.
template <typename Visit>
void ForBlocksOf(const Factors& factors, int term, const std::vector<int>& node_of,
                 const Visit& visit) {
  const int begin = term * factors.arity, end = begin + factors.arity;
  for (int i = begin; i < end; ++i) {
    for (int j = begin; j < end; ++j) {
      if (factors.nodes[i] < 0 || factors.nodes[j] < 0) continue;
      const int row = node_of[factors.nodes[i]], column = node_of[factors.nodes[j]];
      if (column >= 0 && row >= column) visit(i, row, j, column);
    }
  }
}

template <int N>
void LinearizeFactors(const Factors& factors, const FactorValues& values,
                      const std::vector<int>& node_of, BlockSystem<N>& system) {
  for (int term = 0; term < factors.size(); ++term) {
    const auto residual = values.Residual(term);
    const double weight = factors.losses[term](residual.squaredNorm()).slope;
    ForBlocksOf(factors, term, node_of, [&](int i, int row, int j, int column) {
      Block<N>& block = system.At(row, column);
      for (int k = 0; k < values.rows; ++k) {
        const Segment<N> left = weight * values.ByNode(i).row(k).template head<N>();
        block.noalias() += left * values.ByNode(j).row(k).template head<N>();
        if (i == j) system.gradient[row] += left * residual[k];
      }
    });
  }
}

}  // namespace glomap_ext
