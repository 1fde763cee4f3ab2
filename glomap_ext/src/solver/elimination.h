#pragma once

#include <vector>

#include "solver/block_system.h"

namespace glomap_ext {

// The shape of a Cholesky factor. A video gives a band, which loops break, so the nodes are put in
// a fill-reducing order.
struct Elimination {
  std::vector<int> rank;  // of each node
  BlockPattern factor;    // by rank
  double products = 0;    // of blocks, in one factorisation
  // Blocks between nodes that lie in different runs of this length are left out.
  int run_length = 1;

  bool Keeps(int row, int column) const { return row / run_length == column / run_length; }
  bool IsExact() const { return run_length >= factor.size(); }
};

// Exact if that takes at most `max_products`, and else in runs as long as those allow.
Elimination PlanElimination(const BlockPattern& pattern, double max_products);

}  // namespace glomap_ext
