#pragma once

#include <vector>

#include "solver/block_system.h"
#include "solver/elimination.h"
#include "solver/parallel.h"

namespace glomap_ext {

// Sparse Cholesky factorisation by blocks. Instantiated for N = 4 and 8.
template <int N>
class BlockCholesky {
 public:
  BlockCholesky(const BlockPattern& pattern, Elimination plan);

  const Elimination& plan() const { return plan_; }

  // Factorises H + damping * diag(H). False if that is not positive definite.
  bool Factorize(const BlockSystem<N>& system, double damping, const Executor& executor);

  // The solution is zero at fixed parameters.
  std::vector<Segment<N>> Solve(const std::vector<Segment<N>>& right_side) const;

  // Of L^T x = white, for the factor L. Standard normal input gives a sample of covariance H^-1.
  std::vector<Segment<N>> Sample(const std::vector<Segment<N>>& white) const;

  // The diagonal blocks of H^-1, zero at fixed parameters. It costs two factorisations.
  std::vector<Block<N>> InverseDiagonal(const Executor& executor) const;

 private:
  // Where a block of the factor starts from in the system; -1 for one that is filled in.
  struct Source {
    int block = -1;
    bool transposed = false;
  };

  void LoadColumn(const BlockSystem<N>& system, double damping, int column);
  std::vector<Segment<N>> FreeByRank(const std::vector<Segment<N>>& by_node) const;
  std::vector<Segment<N>> SubstituteBack(std::vector<Segment<N>> ranked) const;

  const Elimination plan_;
  // For each row of the factor, its blocks left of the diagonal: (column, block index).
  std::vector<std::vector<std::pair<int, int>>> row_blocks_;
  std::vector<Block<N>> factor_;  // diagonal blocks are stored inverted
  std::vector<Source> sources_;
  std::vector<Segment<N>> is_free_;  // by rank
};

}  // namespace glomap_ext
