#pragma once

#include <vector>

#include "solver/block_system.h"
#include "solver/parallel.h"

namespace glomap_ext {

// Sparse Cholesky factorisation by blocks. A video gives a band, which loops break, so the nodes
// are put in a fill-reducing order. Instantiated for N = 4 and 8.
template <int N>
class BlockCholesky {
 public:
  explicit BlockCholesky(const BlockPattern& pattern);

  // Factorises H + damping * diag(H). False if that is not positive definite.
  bool Factorize(const BlockSystem<N>& system, double damping, const Executor& executor);

  // The solution is zero at fixed parameters.
  std::vector<Segment<N>> Solve(const std::vector<Segment<N>>& right_side) const;

 private:
  // Where a block of the factor starts from in the system; -1 for one that is filled in.
  struct Source {
    int block = -1;
    bool transposed = false;
  };

  void LoadColumn(const BlockSystem<N>& system, double damping, int column);

  std::vector<int> rank_;  // of each node in the elimination order
  BlockPattern factor_pattern_;
  // For each row of the factor, its blocks left of the diagonal: (column, block index).
  std::vector<std::vector<std::pair<int, int>>> row_blocks_;
  std::vector<Block<N>> factor_;  // diagonal blocks are stored inverted
  std::vector<Source> sources_;
  std::vector<Segment<N>> is_free_;  // by rank
  std::int64_t products_ = 0;        // of blocks, in one factorisation
};

}  // namespace glomap_ext
