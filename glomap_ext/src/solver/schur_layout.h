#pragma once

#include <functional>
#include <span>
#include <vector>

#include "solver/block_system.h"
#include "solver/parallel.h"

namespace glomap_ext {

// A run of points whose share of the reduced system is summed in one small buffer, which stays in
// the cache. Nothing is stored per observation.
struct PointChunk {
  struct LocalBlock {
    int row, column;  // into `nodes`
    int in_system;
  };

  // The free nodes that a point is tied to, as ascending indices into `nodes`.
  std::span<const int> NodesOf(int point) const {
    return {ties.data() + tie_starts[point - begin], ties.data() + tie_starts[point - begin + 1]};
  }

  int begin = 0, end = 0;  // points
  std::vector<int> nodes;  // ascending
  std::vector<int> tie_starts, ties;
  std::vector<LocalBlock> blocks;
};

// Appends the free nodes that a point is tied to, in any order, repeats allowed.
using ListNodes = std::function<void(int point, std::vector<int>& nodes)>;

struct SchurLayout {
  BlockPattern pattern;
  std::vector<PointChunk> chunks;
};

// `neighbours` holds the blocks that the system needs besides, as for BlockPattern. Eliminating a
// point ties all its nodes together; if `points_fixed`, they are tied only to the shared nodes,
// those from `first_shared_node` on. The chunks do not depend on the number of threads.
// `sizes` holds each point's number of observations.
SchurLayout LayOutSchur(std::span<const int> sizes, const ListNodes& list_nodes,
                        std::vector<std::vector<int>> neighbours, bool points_fixed,
                        int first_shared_node, const Executor& executor);

}  // namespace glomap_ext
