#include "solver/schur_layout.h"

#include <algorithm>

namespace glomap_ext {
namespace {

constexpr int kChunkWork = 6000;  // in observations

std::vector<PointChunk> SplitIntoChunks(const PointNodes& points) {
  std::vector<PointChunk> chunks;
  const int num_points = static_cast<int>(points.starts.size()) - 1;
  for (int begin = 0, end = 0; begin < num_points; begin = end) {
    while (end < num_points &&
           points.starts[end] - points.starts[begin] + end - begin < kChunkWork) {
      ++end;
    }
    chunks.push_back({begin, end, {}, {}});
  }
  return chunks;
}

}  // namespace

SchurLayout LayOutSchur(const PointNodes& points, std::vector<std::vector<int>> neighbours,
                        bool points_fixed, int first_shared_node) {
  SchurLayout layout;
  layout.chunks = SplitIntoChunks(points);
  std::vector<int> local_of_node(neighbours.size(), -1), locals;
  std::vector<char> touched;
  for (PointChunk& chunk : layout.chunks) {
    for (int k = points.starts[chunk.begin]; k < points.starts[chunk.end]; ++k) {
      if (local_of_node[points.nodes[k]] < 0) chunk.nodes.push_back(points.nodes[k]);
      local_of_node[points.nodes[k]] = 0;
    }
    std::sort(chunk.nodes.begin(), chunk.nodes.end());
    const int size = static_cast<int>(chunk.nodes.size());
    for (int local = 0; local < size; ++local) local_of_node[chunk.nodes[local]] = local;

    touched.assign(static_cast<size_t>(size) * size, 0);
    for (int point = chunk.begin; point < chunk.end; ++point) {
      locals.clear();
      for (int k = points.starts[point]; k < points.starts[point + 1]; ++k) {
        locals.push_back(local_of_node[points.nodes[k]]);
        char* const row = &touched[static_cast<size_t>(locals.back()) * size];
        row[locals.back()] = 1;
        if (points_fixed && points.nodes[k] < first_shared_node) continue;
        for (const int column : locals) row[column] = 1;
      }
    }
    for (int row = 0; row < size; ++row) {
      local_of_node[chunk.nodes[row]] = -1;
      for (int column = 0; column <= row; ++column) {
        if (!touched[static_cast<size_t>(row) * size + column]) continue;
        chunk.blocks.push_back({row, column, 0});
        neighbours[chunk.nodes[column]].push_back(chunk.nodes[row]);
      }
    }
  }
  layout.pattern = BlockPattern(std::move(neighbours));
  for (PointChunk& chunk : layout.chunks) {
    for (PointChunk::LocalBlock& block : chunk.blocks) {
      block.in_system = layout.pattern.Find(chunk.nodes[block.row], chunk.nodes[block.column]);
    }
  }
  return layout;
}

}  // namespace glomap_ext
