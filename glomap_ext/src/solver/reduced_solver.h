#pragma once

#include <optional>
#include <vector>

#include "solver/block_cholesky.h"

namespace glomap_ext {

// Solves the damped normal equations of one pattern, again and again. A sparse system is simply
// factorised. Many loops make that costly, so conjugate gradients then reuse an earlier factor; and
// where even one factor would be too dense, they make do with one of runs of consecutive nodes.
// Instantiated for N = 4 and 8.
template <int N>
class ReducedSolver {
 public:
  using Vector = std::vector<Segment<N>>;

  // A factorisation may take `max_fill_work` products for each block of the pattern.
  ReducedSolver(const BlockPattern& pattern, double max_fill_work, const Executor& executor);

  // Of (H + damping * diag(H)) x = right_side; none if that matrix is not positive definite. The
  // solution is zero at fixed parameters.
  std::optional<Vector> Solve(const BlockSystem<N>& system, double damping,
                              const Vector& right_side);

 private:
  // True if it converged.
  bool ConjugateGradients(const BlockSystem<N>& system, double damping, const Vector& right_side,
                          int max_iterations, Vector& solution) const;

  const Executor& executor_;
  BlockCholesky<N> cholesky_;
  int iterations_per_factor_;  // that take as long
  bool has_factor_ = false;
};

}  // namespace glomap_ext
