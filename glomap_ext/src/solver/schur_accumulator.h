#pragma once

#include <Eigen/Core>
#include <span>
#include <vector>

#include "solver/block_system.h"
#include "solver/schur_layout.h"

namespace glomap_ext {

// Sums one chunk's share of the reduced system. Each thread has its own.
template <int N>
class alignas(128) SchurAccumulator {
 public:
  // Jacobians are stored transposed: a column for each row of the residual.
  template <int kRows>
  using NodeJacobian = Eigen::Matrix<double, N, kRows>;
  template <int kRows>
  using PointJacobian = Eigen::Matrix<double, 3, kRows>;

  void Begin(const PointChunk& chunk, const BlockSystem<N>& system) {
    size_ = chunk.nodes.size();
    local_of_node_.resize(system.free.size());
    free_.resize(size_);
    for (size_t local = 0; local < size_; ++local) {
      local_of_node_[chunk.nodes[local]] = static_cast<int>(local);
      free_[local] = system.free[chunk.nodes[local]];
    }
    block_index_.resize(size_ * size_);
    for (size_t k = 0; k < chunk.blocks.size(); ++k) {
      block_index_[chunk.blocks[k].row * size_ + chunk.blocks[k].column] = static_cast<int>(k);
    }
    blocks_.assign(chunk.blocks.size(), Block<N>::Zero());
    gradient_.assign(size_, Segment<N>::Zero());
    columns_.resize(size_);
    coupling_.assign(size_, NodeJacobian<3>::Zero());
  }

  // Adds a weighted residual's terms in one node, and those that couple it to the current point.
  template <int kRows>
  EIGEN_ALWAYS_INLINE void Add(int node, const NodeJacobian<kRows>& d_node,
                               const PointJacobian<kRows>& d_point,
                               const Eigen::Matrix<double, kRows, 1>& residual) {
    const int local = local_of_node_[node];
    AddOuter<N, kRows>(d_node, d_node, free_[local], At(local, local));
    for (int row = 0; row < kRows; ++row) {
      const Segment<N> derivative = d_node.col(row);
      gradient_[local] += derivative * residual[row];
      for (int k = 0; k < 3; ++k) coupling_[local].col(k) += derivative * d_point(k, row);
    }
  }

  // Adds the terms of a residual that depends on two nodes; `late` > `early`.
  template <int kRows>
  EIGEN_ALWAYS_INLINE void AddCross(int late, const NodeJacobian<kRows>& d_late, int early,
                                    const NodeJacobian<kRows>& d_early) {
    const int column = local_of_node_[early];
    AddOuter<N, kRows>(d_late, d_early, free_[column], At(local_of_node_[late], column));
  }

  // Eliminates the current point, the inverse of whose Hessian is `root * root^T`. `root` is upper
  // triangular, and `nodes` count within the chunk.
  void Eliminate(std::span<const int> nodes, const Eigen::Matrix3d& root,
                 const Eigen::Vector3d& point_gradient) {
    const Eigen::Vector3d whitened_gradient = root.transpose() * point_gradient;
    for (size_t i = 0; i < nodes.size(); ++i) {
      const int row = nodes[i];
      NodeJacobian<3>& coupling = coupling_[row];
      Column& own = columns_[i];
      own.local = row;
      own.free = free_[row];
      own.whitened.col(0) = coupling.col(0) * root(0, 0);
      own.whitened.col(1) = coupling.col(0) * root(0, 1) + coupling.col(1) * root(1, 1);
      own.whitened.col(2) = coupling.col(0) * root(0, 2) + coupling.col(1) * root(1, 2) +
                            coupling.col(2) * root(2, 2);
      // Not setZero, which compilers turn into a slow string instruction.
      coupling -= coupling;
      const Segment<N> a = -own.whitened.col(0), b = -own.whitened.col(1), c = -own.whitened.col(2);
      gradient_[row] +=
          a * whitened_gradient[0] + b * whitened_gradient[1] + c * whitened_gradient[2];
      const int* const block_index = &block_index_[row * size_];
      Block<N>* const blocks = blocks_.data();
      for (const Column& other : std::span(columns_.data(), i + 1)) {
        Block<N>& block = blocks[block_index[other.local]];
        const FreeMask free = other.free;
#pragma GCC unroll 8
        for (int k = 0; k < N; ++k) {
          if (!(free >> k & 1)) continue;
          const double x = other.whitened(k, 0), y = other.whitened(k, 1), z = other.whitened(k, 2);
          block.col(k) = block.col(k) + a * x + b * y + c * z;
        }
      }
    }
  }

  void Commit(const PointChunk& chunk, BlockSystem<N>& system) const {
    for (size_t k = 0; k < blocks_.size(); ++k) {
      system.blocks[chunk.blocks[k].in_system] += blocks_[k];
    }
    for (size_t local = 0; local < size_; ++local) {
      system.gradient[chunk.nodes[local]] += gradient_[local];
    }
  }

 private:
  struct Column {
    NodeJacobian<3> whitened = NodeJacobian<3>::Zero();
    int local = 0;
    FreeMask free = 0;
  };

  Block<N>& At(int row, int column) { return blocks_[block_index_[row * size_ + column]]; }

  size_t size_ = 0;
  std::vector<int> local_of_node_, block_index_;
  std::vector<FreeMask> free_;
  std::vector<Block<N>> blocks_;
  std::vector<Segment<N>> gradient_;
  std::vector<NodeJacobian<3>> coupling_;
  std::vector<Column> columns_;
};

}  // namespace glomap_ext
