#include "solver/reduced_solver.h"

namespace glomap_ext {
namespace {

// Of the gain that the exact step promises, so much may be left.
constexpr double kTolerance = 1e-5;
constexpr int kMaxIterations = 300;
// An old factor takes several iterations, so it pays only if a new one costs as much as many.
constexpr int kMinIterationsPerFactor = 16;

template <int N>
using Vector = std::vector<Segment<N>>;

template <int N>
double Dot(const Vector<N>& a, const Vector<N>& b) {
  double sum = 0;
  for (size_t k = 0; k < a.size(); ++k) sum += a[k].dot(b[k]);
  return sum;
}

// `vector` is zero at fixed parameters, whose entries in the result mean nothing.
template <int N>
Vector<N> Multiply(const BlockSystem<N>& system, double damping, const Vector<N>& vector) {
  const BlockPattern& pattern = system.pattern;
  Vector<N> result(vector.size(), Segment<N>::Zero());
  for (int column = 0; column < pattern.size(); ++column) {
    Block<N> own = system.blocks[pattern.starts[column]];
    Damp<N>(own, damping);
    const Segment<N> value = vector[column];
    Segment<N> sum = own.lazyProduct(value);
    for (int k = pattern.starts[column] + 1; k < pattern.starts[column + 1]; ++k) {
      result[pattern.rows[k]] += system.blocks[k].lazyProduct(value);
      sum += system.blocks[k].transpose().lazyProduct(vector[pattern.rows[k]]);
    }
    result[column] += sum;
  }
  return result;
}

}  // namespace

template <int N>
ReducedSolver<N>::ReducedSolver(const BlockPattern& pattern, double max_fill_work,
                                const Executor& executor)
    : executor_(executor),
      cholesky_(pattern, PlanElimination(pattern, max_fill_work * std::ssize(pattern.rows))) {
  // Reading a block for a vector takes about as long as multiplying two that are in the cache.
  const Elimination& plan = cholesky_.plan();
  const auto blocks_read = static_cast<double>(pattern.rows.size() + 2 * plan.factor.rows.size());
  iterations_per_factor_ = static_cast<int>(plan.products / (1 + blocks_read));
}

template <int N>
auto ReducedSolver<N>::Solve(const BlockSystem<N>& system, double damping, const Vector& right_side)
    -> std::optional<Vector> {
  if (has_factor_ && cholesky_.plan().IsExact() &&
      iterations_per_factor_ >= kMinIterationsPerFactor) {
    Vector solution;
    if (ConjugateGradients(system, damping, right_side, iterations_per_factor_ / 2, solution)) {
      return solution;
    }
  }
  has_factor_ = cholesky_.Factorize(system, damping, executor_);
  if (!has_factor_) return std::nullopt;
  if (cholesky_.plan().IsExact()) return cholesky_.Solve(right_side);
  // Short of convergence, it is still a step downhill.
  Vector solution;
  ConjugateGradients(system, damping, right_side, kMaxIterations, solution);
  return solution;
}

template <int N>
bool ReducedSolver<N>::ConjugateGradients(const BlockSystem<N>& system, double damping,
                                          const Vector& right_side, int max_iterations,
                                          Vector& solution) const {
  solution.assign(right_side.size(), Segment<N>::Zero());
  Vector residual = right_side, direction = cholesky_.Solve(residual);
  double size = Dot<N>(residual, direction), gain = 0;
  for (int iteration = 1; iteration <= max_iterations; ++iteration) {
    executor_.poll();
    const Vector product = Multiply(system, damping, direction);
    const double curvature = Dot<N>(direction, product);
    if (!(curvature > 0)) return size == 0;
    const double length = size / curvature;
    for (size_t k = 0; k < solution.size(); ++k) {
      solution[k] += length * direction[k];
      residual[k] -= length * product[k];
    }
    // The test of Nash and Sofer (1990).
    gain += length * size;
    if (iteration * length * size < kTolerance * gain) return true;
    const Vector preconditioned = cholesky_.Solve(residual);
    const double last_size = std::exchange(size, Dot<N>(residual, preconditioned));
    for (size_t k = 0; k < solution.size(); ++k) {
      direction[k] = preconditioned[k] + size / last_size * direction[k];
    }
  }
  return false;
}

template class ReducedSolver<4>;
template class ReducedSolver<8>;

}  // namespace glomap_ext
