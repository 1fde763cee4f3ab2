#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

namespace glomap_ext {

// Bit k is set when parameter k of a node is free.
using FreeMask = std::uint8_t;

template <int N>
using Block = Eigen::Matrix<double, N, N>;
template <int N>
using Segment = Eigen::Matrix<double, N, 1>;

// block += left * right^T, skipping the columns of fixed parameters.
template <int N, int K>
EIGEN_ALWAYS_INLINE void AddOuter(const Eigen::Matrix<double, N, K>& left,
                                  const Eigen::Matrix<double, N, K>& right, FreeMask columns,
                                  Block<N>& block) {
  if constexpr (K <= 2) {
    // Separate variables stay in registers; the columns of a matrix do not.
    const Segment<N> first = left.col(0), second = left.col(K - 1);
#pragma GCC unroll 8
    for (int column = 0; column < N; ++column) {
      if (!(columns >> column & 1)) continue;
      Segment<N> sum = block.col(column) + first * right(column, 0);
      if constexpr (K > 1) sum += second * right(column, 1);
      block.col(column) = sum;
    }
  } else {
    for (int column = 0; column < N; ++column) {
      if (columns >> column & 1)
        block.col(column) += left.lazyProduct(right.row(column).transpose());
    }
  }
}

// Applies Levenberg-Marquardt damping to a block of the diagonal.
template <int N>
void Damp(Block<N>& block, double damping) {
  // Keeps a parameter that nothing constrains from making the matrix singular.
  constexpr double kMinDiagonal = 1e-9;
  block.diagonal() = (block.diagonal().array().abs() + kMinDiagonal) * (1 + damping);
}

// Which blocks of a symmetric matrix's lower triangle are stored, column by column.
struct BlockPattern {
  BlockPattern() = default;

  // `neighbours[j]` lists rows i >= j in any order, repeats allowed. The diagonal is implied.
  explicit BlockPattern(std::vector<std::vector<int>> neighbours) {
    std::vector<int> last_column(neighbours.size(), -1);
    for (int column = 0; column < static_cast<int>(neighbours.size()); ++column) {
      neighbours[column].push_back(column);
      for (const int row : neighbours[column]) {
        if (std::exchange(last_column[row], column) != column) rows.push_back(row);
      }
      std::sort(rows.begin() + starts.back(), rows.end());
      starts.push_back(static_cast<int>(rows.size()));
    }
  }

  int size() const { return static_cast<int>(starts.size()) - 1; }

  // The block must be stored.
  int Find(int row, int column) const {
    const auto begin = rows.begin();
    return static_cast<int>(
        std::lower_bound(begin + starts[column], begin + starts[column + 1], row) - begin);
  }

  std::vector<int> starts = {0};
  std::vector<int> rows;  // ascending in each column, so the diagonal comes first
};

// The normal equations H * step = -gradient over nodes of N parameters each.
template <int N>
struct BlockSystem {
  BlockSystem(BlockPattern block_pattern, std::vector<FreeMask> free_masks)
      : pattern(std::move(block_pattern)),
        free(std::move(free_masks)),
        blocks(pattern.rows.size()),
        gradient(pattern.size()) {}

  void SetZero() {
    for (Block<N>& block : blocks) block.setZero();
    for (Segment<N>& segment : gradient) segment.setZero();
  }

  Block<N>& At(int row, int column) { return blocks[pattern.Find(row, column)]; }

  BlockPattern pattern;
  std::vector<FreeMask> free;  // the entries of fixed parameters are ignored
  std::vector<Block<N>> blocks;
  std::vector<Segment<N>> gradient;
};

}  // namespace glomap_ext
