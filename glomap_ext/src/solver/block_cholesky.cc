#include "solver/block_cholesky.h"

#include <atomic>
#include <cmath>
#include <thread>

namespace glomap_ext {
namespace {

// In each column. With less, threads would mostly wait for each other.
constexpr double kFlopsPerThread = 1e5;

// target -= left * right^T, four columns at a time so that the sums stay in registers.
template <int N>
EIGEN_ALWAYS_INLINE void SubtractProduct(const Block<N>& left, const Block<N>& right,
                                         Block<N>& target) {
  for (int first = 0; first < N; first += 4) {
    Segment<N> a = target.col(first), b = target.col(first + 1);
    Segment<N> c = target.col(first + 2), d = target.col(first + 3);
#pragma GCC unroll 8
    for (int k = 0; k < N; ++k) {
      const Segment<N> column = left.col(k);
      a -= column * right(first, k);
      b -= column * right(first + 1, k);
      c -= column * right(first + 2, k);
      d -= column * right(first + 3, k);
    }
    target.col(first) = a;
    target.col(first + 1) = b;
    target.col(first + 2) = c;
    target.col(first + 3) = d;
  }
}

// The same for nodes whose fourth and last parameters are fixed, as those of most images are. The
// columns of those are zero, and the other six just fit in the registers.
constexpr FreeMask kOfPose = 0x77;
template <int N>
EIGEN_ALWAYS_INLINE void SubtractPoseProduct(const Block<N>& left, const Block<N>& right,
                                             Block<N>& target) {
  if constexpr (N == 8) {
    Segment<N> a = target.col(0), b = target.col(1), c = target.col(2);
    Segment<N> d = target.col(4), e = target.col(5), f = target.col(6);
#pragma GCC unroll 8
    for (int k = 0; k < N; ++k) {
      if (!(kOfPose >> k & 1)) continue;
      const Segment<N> column = left.col(k);
      a -= column * right(0, k);
      b -= column * right(1, k);
      c -= column * right(2, k);
      d -= column * right(4, k);
      e -= column * right(5, k);
      f -= column * right(6, k);
    }
    target.col(0) = a;
    target.col(1) = b;
    target.col(2) = c;
    target.col(4) = d;
    target.col(5) = e;
    target.col(6) = f;
  }
}

// Replaces a symmetric block by the inverse of its Cholesky factor.
template <int N>
bool InvertFactor(Block<N>& block) {
  Block<N> inverse = Block<N>::Identity();
  for (int k = 0; k < N; ++k) {
    if (!(block(k, k) > 0) || !std::isfinite(block(k, k))) return false;
    const double scale = 1 / std::sqrt(block(k, k));
    block.col(k) *= scale;
    inverse.col(k) *= scale;
    for (int later = k + 1; later < N; ++later) {
      const double entry = block(later, k);
      block.col(later) -= block.col(k) * entry;
      inverse.col(later) -= inverse.col(k) * entry;
    }
  }
  block = inverse.transpose();
  return true;
}

}  // namespace

template <int N>
BlockCholesky<N>::BlockCholesky(const BlockPattern& pattern, Elimination plan)
    : plan_(std::move(plan)),
      row_blocks_(pattern.size()),
      factor_(plan_.factor.rows.size()),
      sources_(factor_.size()),
      is_free_(pattern.size()) {
  for (int column = 0; column < pattern.size(); ++column) {
    for (int k = plan_.factor.starts[column] + 1; k < plan_.factor.starts[column + 1]; ++k) {
      row_blocks_[plan_.factor.rows[k]].emplace_back(column, k);
    }
    for (int k = pattern.starts[column]; k < pattern.starts[column + 1]; ++k) {
      if (!plan_.Keeps(pattern.rows[k], column)) continue;
      const auto [early, late] = std::minmax(plan_.rank[column], plan_.rank[pattern.rows[k]]);
      sources_[plan_.factor.Find(late, early)] = {k, early != plan_.rank[column]};
    }
  }
}

template <int N>
void BlockCholesky<N>::LoadColumn(const BlockSystem<N>& system, double damping, int column) {
  for (int k = plan_.factor.starts[column]; k < plan_.factor.starts[column + 1]; ++k) {
    const auto left = is_free_[plan_.factor.rows[k]].asDiagonal();
    const auto right = is_free_[column].asDiagonal();
    const Source& source = sources_[k];
    if (source.block < 0) {
      factor_[k].setZero();
    } else if (source.transposed) {
      factor_[k] = left * system.blocks[source.block].transpose() * right;
    } else {
      factor_[k] = left * system.blocks[source.block] * right;
    }
  }
  Damp<N>(factor_[plan_.factor.starts[column]], damping);
}

// Threads take the columns in turn. Each column subtracts the earlier ones in a fixed order as they
// become ready, so the result does not depend on the number of threads.
template <int N>
bool BlockCholesky<N>::Factorize(const BlockSystem<N>& system, double damping,
                                 const Executor& executor) {
  const int size = plan_.factor.size();
  std::vector<FreeMask> free(size);
  for (int node = 0; node < size; ++node) {
    free[plan_.rank[node]] = system.free[node];
    for (int k = 0; k < N; ++k) is_free_[plan_.rank[node]][k] = system.free[node] >> k & 1;
  }
  const double flops_per_column = 2.0 * N * N * N * plan_.products / (size + 1);
  const double useful = std::min<double>(kMaxThreads, 1 + flops_per_column / kFlopsPerThread);
  const Executor team = {std::min(executor.threads, static_cast<int>(useful)), executor.poll,
                         static_cast<int>(useful)};

  const std::vector<int>& starts = plan_.factor.starts;
  const std::vector<int>& rows = plan_.factor.rows;
  std::vector<std::vector<int>> blocks_of_rows(team.threads, std::vector<int>(size));
  std::vector<std::atomic<bool>> is_ready(size);
  std::atomic<bool> failed = false;
  team.For(size, [&](int column, int worker) {
    std::vector<int>& block_of_row = blocks_of_rows[worker];
    LoadColumn(system, damping, column);
    for (int k = starts[column]; k < starts[column + 1]; ++k) block_of_row[rows[k]] = k;
    for (const auto& [earlier, first] : row_blocks_[column]) {
      while (!is_ready[earlier] && !failed) std::this_thread::yield();
      if (failed) return;
      const bool of_poses = N == 8 && free[earlier] == kOfPose && free[column] == kOfPose;
      for (int k = first; k < starts[earlier + 1]; ++k) {
        Block<N>& target = factor_[block_of_row[rows[k]]];
        if (of_poses) {
          SubtractPoseProduct<N>(factor_[k], factor_[first], target);
        } else {
          SubtractProduct<N>(factor_[k], factor_[first], target);
        }
      }
    }
    if (!InvertFactor<N>(factor_[starts[column]])) {
      failed = true;
      return;
    }
    const Block<N> negated = -factor_[starts[column]];
    for (int k = starts[column] + 1; k < starts[column + 1]; ++k) {
      Block<N> solved = Block<N>::Zero();
      SubtractProduct<N>(factor_[k], negated, solved);
      factor_[k] = solved;
    }
    is_ready[column] = true;
  });
  return !failed;
}

template <int N>
std::vector<Segment<N>> BlockCholesky<N>::FreeByRank(const std::vector<Segment<N>>& by_node) const {
  std::vector<Segment<N>> ranked(by_node.size());
  for (size_t node = 0; node < by_node.size(); ++node) {
    ranked[plan_.rank[node]] = by_node[node].cwiseProduct(is_free_[plan_.rank[node]]);
  }
  return ranked;
}

template <int N>
std::vector<Segment<N>> BlockCholesky<N>::SubstituteBack(std::vector<Segment<N>> ranked) const {
  const int size = plan_.factor.size();
  const std::vector<int>& starts = plan_.factor.starts;
  const std::vector<int>& rows = plan_.factor.rows;
  for (int column = size - 1; column >= 0; --column) {
    Segment<N> value = ranked[column];
    for (int k = starts[column] + 1; k < starts[column + 1]; ++k) {
      value -= factor_[k].transpose().lazyProduct(ranked[rows[k]]);
    }
    ranked[column] = factor_[starts[column]].transpose().lazyProduct(value);
  }
  std::vector<Segment<N>> solution(size);
  for (int node = 0; node < size; ++node) solution[node] = ranked[plan_.rank[node]];
  return solution;
}

template <int N>
std::vector<Segment<N>> BlockCholesky<N>::Solve(const std::vector<Segment<N>>& right_side) const {
  const std::vector<int>& starts = plan_.factor.starts;
  const std::vector<int>& rows = plan_.factor.rows;
  std::vector<Segment<N>> ranked = FreeByRank(right_side);
  for (int column = 0; column < plan_.factor.size(); ++column) {
    const Segment<N> value = factor_[starts[column]].lazyProduct(ranked[column]);
    ranked[column] = value;
    for (int k = starts[column] + 1; k < starts[column + 1]; ++k) {
      ranked[rows[k]] -= factor_[k].lazyProduct(value);
    }
  }
  return SubstituteBack(std::move(ranked));
}

template <int N>
std::vector<Segment<N>> BlockCholesky<N>::Sample(const std::vector<Segment<N>>& white) const {
  return SubstituteBack(FreeByRank(white));
}

// Selected inversion (Takahashi, Fagan and Chin 1973). With U = L_kj * L_jj^-1 for the rows k of
// column j, Z = H^-1 has Z_ij = -sum_k Z_ik U_kj and Z_jj = (L_jj L_jj^T)^-1 - sum_k Z_kj^T U_kj.
// Those rows form a clique in the factor, so no block outside its pattern is needed.
template <int N>
std::vector<Block<N>> BlockCholesky<N>::InverseDiagonal(const Executor& executor) const {
  const int size = plan_.factor.size();
  const std::vector<int>& starts = plan_.factor.starts;
  const std::vector<int>& rows = plan_.factor.rows;
  std::vector<Block<N>> inverse(factor_.size(), Block<N>::Zero()), transposed_u;
  for (int column = size - 1; column >= 0; --column) {
    executor.poll();
    const int first = starts[column] + 1, end = starts[column + 1];
    const Block<N>& root = factor_[first - 1];
    transposed_u.clear();
    for (int k = first; k < end; ++k) {
      transposed_u.push_back(factor_[k].lazyProduct(root).transpose());
    }
    for (int k = first; k < end; ++k) {
      int shared = starts[rows[k]];
      SubtractProduct<N>(inverse[shared], transposed_u[k - first], inverse[k]);
      for (int i = k + 1; i < end; ++i) {
        while (rows[shared] != rows[i]) ++shared;
        SubtractProduct<N>(inverse[shared], transposed_u[k - first], inverse[i]);
        SubtractProduct<N>(inverse[shared].transpose(), transposed_u[i - first], inverse[k]);
      }
    }
    Block<N> own = root.transpose().lazyProduct(root);
    for (int k = first; k < end; ++k) {
      SubtractProduct<N>(inverse[k].transpose(), transposed_u[k - first], own);
    }
    const auto is_free = is_free_[column].asDiagonal();
    inverse[first - 1] = is_free * (0.5 * (own + own.transpose())) * is_free;
  }
  std::vector<Block<N>> diagonal(size);
  for (int node = 0; node < size; ++node) diagonal[node] = inverse[starts[plan_.rank[node]]];
  return diagonal;
}

template class BlockCholesky<4>;
template class BlockCholesky<8>;

}  // namespace glomap_ext
