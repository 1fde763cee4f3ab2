#pragma once

#include <vector>

#include "solver/block_system.h"

namespace glomap_ext {

// A run of points whose share of the reduced system is summed in one small buffer, which stays in
// the cache. Nothing is stored per observation.
struct PointChunk {
  struct LocalBlock {
    int row, column;  // into `nodes`
    int in_system;
  };

  int begin = 0, end = 0;  // points
  std::vector<int> nodes;  // ascending
  std::vector<LocalBlock> blocks;
};

// The free nodes that each point is tied to.
struct PointNodes {
  std::vector<int> starts = {0};
  std::vector<int> nodes;  // ascending and distinct for each point
};

struct SchurLayout {
  BlockPattern pattern;
  std::vector<PointChunk> chunks;
};

// `neighbours` holds the blocks that the system needs besides, as for BlockPattern. Eliminating a
// point ties all its nodes together; if `points_fixed`, they are tied only to the shared nodes,
// those from `first_shared_node` on. The chunks do not depend on the number of threads.
SchurLayout LayOutSchur(const PointNodes& points, std::vector<std::vector<int>> neighbours,
                        bool points_fixed, int first_shared_node);

}  // namespace glomap_ext
