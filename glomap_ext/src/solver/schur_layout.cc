#include "solver/schur_layout.h"

#include <algorithm>
#include <cstdint>
#include <numeric>

namespace glomap_ext {
namespace {

// In observations. A small problem has smaller chunks, so that threads can share it.
constexpr std::int64_t kMinChunkWork = 300, kMaxChunkWork = 6000, kMinChunks = 16;

std::vector<PointChunk> SplitIntoChunks(std::span<const int> sizes) {
  const std::int64_t total = std::accumulate(sizes.begin(), sizes.end(), std::ssize(sizes));
  const std::int64_t limit = std::clamp(total / kMinChunks, kMinChunkWork, kMaxChunkWork);
  std::vector<PointChunk> chunks;
  for (int end = 0; end < std::ssize(sizes);) {
    PointChunk& chunk = chunks.emplace_back();
    chunk.begin = end;
    for (std::int64_t work = 0; end < std::ssize(sizes) && work < limit;) work += sizes[end++] + 1;
    chunk.end = end;
  }
  return chunks;
}

// `local_of_node` is all -1 before and after.
void FindTies(const ListNodes& list_nodes, std::vector<int>& local_of_node, PointChunk& chunk) {
  std::vector<int>& ties = chunk.ties;
  chunk.tie_starts = {0};
  for (int point = chunk.begin; point < chunk.end; ++point) {
    list_nodes(point, ties);
    const auto own = ties.begin() + chunk.tie_starts.back();
    if (!std::is_sorted(own, ties.end())) std::sort(own, ties.end());
    ties.erase(std::unique(own, ties.end()), ties.end());
    chunk.tie_starts.push_back(static_cast<int>(ties.size()));
  }
  for (const int node : ties) {
    if (local_of_node[node] < 0) chunk.nodes.push_back(node);
    local_of_node[node] = 0;
  }
  std::ranges::sort(chunk.nodes);
  for (int local = 0; local < std::ssize(chunk.nodes); ++local) {
    local_of_node[chunk.nodes[local]] = local;
  }
  for (int& node : ties) node = local_of_node[node];
  for (const int node : chunk.nodes) local_of_node[node] = -1;
}

void FindBlocks(bool points_fixed, int first_shared_node, PointChunk& chunk) {
  const size_t size = chunk.nodes.size();
  std::vector<char> touched(size * size, 0);
  for (int point = chunk.begin; point < chunk.end; ++point) {
    const std::span<const int> locals = chunk.NodesOf(point);
    for (size_t k = 0; k < locals.size(); ++k) {
      char* const row = &touched[locals[k] * size];
      row[locals[k]] = 1;
      if (points_fixed && chunk.nodes[locals[k]] < first_shared_node) continue;
      for (const int column : locals.first(k)) row[column] = 1;
    }
  }
  for (int column = 0; column < static_cast<int>(size); ++column) {
    for (int row = column; row < static_cast<int>(size); ++row) {
      if (touched[row * size + column]) chunk.blocks.push_back({row, column, 0});
    }
  }
}

}  // namespace

SchurLayout LayOutSchur(std::span<const int> sizes, const ListNodes& list_nodes,
                        std::vector<std::vector<int>> neighbours, bool points_fixed,
                        int first_shared_node, const Executor& executor) {
  SchurLayout layout;
  std::vector<PointChunk>& chunks = layout.chunks = SplitIntoChunks(sizes);
  std::vector<std::vector<int>> local_of_node(executor.threads);
  executor.For(static_cast<int>(chunks.size()), [&](int index, int worker) {
    local_of_node[worker].resize(neighbours.size(), -1);
    FindTies(list_nodes, local_of_node[worker], chunks[index]);
    FindBlocks(points_fixed, first_shared_node, chunks[index]);
  });
  for (const PointChunk& chunk : chunks) {
    for (const PointChunk::LocalBlock& block : chunk.blocks) {
      neighbours[chunk.nodes[block.column]].push_back(chunk.nodes[block.row]);
    }
  }
  layout.pattern = BlockPattern(std::move(neighbours));
  executor.For(static_cast<int>(chunks.size()), [&](int index, int) {
    const std::vector<int>& nodes = chunks[index].nodes;
    for (PointChunk::LocalBlock& block : chunks[index].blocks) {
      block.in_system = layout.pattern.Find(nodes[block.row], nodes[block.column]);
    }
  });
  return layout;
}

}  // namespace glomap_ext
