#include "solver/elimination.h"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>

namespace glomap_ext {
namespace {

std::vector<int> FillReducingRanks(const BlockPattern& pattern) {
  const int size = pattern.size();
  std::vector<int> rank(size);
  if (size == 0) return rank;
  const std::vector<float> ones(pattern.rows.size(), 1);
  const Eigen::SparseMatrix<float> graph = Eigen::Map<const Eigen::SparseMatrix<float>>(
      size, size, ones.size(), pattern.starts.data(), pattern.rows.data(), ones.data());
  Eigen::AMDOrdering<int>::PermutationType order;
  Eigen::AMDOrdering<int>()(graph, order);
  for (int k = 0; k < size; ++k) rank[order.indices()[k]] = k;
  return rank;
}

// Finds the rest of the plan from its ranks. False as soon as it takes too many products.
bool FindFill(const BlockPattern& pattern, double max_products, Elimination& plan) {
  const std::vector<int>& rank = plan.rank;
  std::vector<std::vector<int>> below(pattern.size());
  for (int column = 0; column < pattern.size(); ++column) {
    for (int k = pattern.starts[column] + 1; k < pattern.starts[column + 1]; ++k) {
      const auto [early, late] = std::minmax(rank[column], rank[pattern.rows[k]]);
      below[early].push_back(late);
    }
  }
  // Eliminating a node hands its remaining neighbours to the first of them.
  std::vector<int> last_column(pattern.size(), -1);
  for (int column = 0; column < pattern.size(); ++column) {
    std::vector<int>& rows = below[column];
    std::erase_if(rows, [&](int row) { return std::exchange(last_column[row], column) == column; });
    if (rows.empty()) continue;
    plan.products += 0.5 * static_cast<double>(rows.size() * (rows.size() + 1));
    if (plan.products > max_products) return false;
    std::ranges::sort(rows);
    below[rows[0]].insert(below[rows[0]].end(), rows.begin() + 1, rows.end());
  }
  plan.factor = BlockPattern(std::move(below));
  return true;
}

BlockPattern KeptBlocks(const BlockPattern& pattern, const Elimination& plan) {
  BlockPattern kept;
  for (int column = 0; column < pattern.size(); ++column) {
    for (int k = pattern.starts[column]; k < pattern.starts[column + 1]; ++k) {
      if (plan.Keeps(pattern.rows[k], column)) kept.rows.push_back(pattern.rows[k]);
    }
    kept.starts.push_back(static_cast<int>(kept.rows.size()));
  }
  return kept;
}

}  // namespace

Elimination PlanElimination(const BlockPattern& pattern, double max_products) {
  // Runs of one node take no products, so this ends.
  for (int run_length = std::max(1, pattern.size());; run_length = (run_length + 1) / 2) {
    Elimination plan;
    plan.run_length = run_length;
    const BlockPattern kept = KeptBlocks(pattern, plan);
    plan.rank = FillReducingRanks(kept);
    if (FindFill(kept, max_products, plan)) return plan;
    // A factor that is not exact is applied many times, so it should be light.
    if (run_length == pattern.size()) max_products /= 20;
  }
}

}  // namespace glomap_ext
