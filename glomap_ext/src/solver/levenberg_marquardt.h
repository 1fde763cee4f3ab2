#pragma once

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "solver/block_system.h"
#include "solver/parallel.h"
#include "solver/reduced_solver.h"

namespace glomap_ext {

struct SolverOptions {
  int max_iterations = 50;
  // Stop when a step lowers the cost by less than this share of it.
  double tolerance = 1e-5;
  Executor executor;
  double max_fill_work = 1000;  // see ReducedSolver
};

struct SolverSummary {
  double initial_cost = 0;
  double final_cost = 0;
  int iterations = 0;
  bool converged = false;
};

// A least-squares problem over nodes of N parameters. Points, if it has any, are its own affair.
template <int N>
class LeastSquaresProblem {
 public:
  virtual ~LeastSquaresProblem() = default;

  // The normal equations at the current state.
  virtual const BlockSystem<N>& Linearize() = 0;
  // The cost after `step`, infinite if that leaves the valid range; the current state stays.
  virtual double Try(const std::vector<Segment<N>>& step) = 0;
  // From now on steps are applied in another way that is the same at first order, if there is one.
  virtual bool SwitchRetraction() { return false; }
  // Makes the state last tried the current one.
  virtual void Accept() = 0;
};

// `pattern` is that of the systems that the problem returns.
template <int N>
SolverSummary Minimize(LeastSquaresProblem<N>& problem, const BlockPattern& pattern,
                       const SolverOptions& options) {
  // The bending modes of a chain of cameras soften with the cube of its length, and more damping
  // would freeze them.
  const double min_damping = std::clamp(1e-2 / std::pow(pattern.size() + 1, 3), 1e-15, 1e-11);
  constexpr double kMaxDamping = 1e4;

  SolverSummary summary;
  double cost = problem.Try(std::vector<Segment<N>>(pattern.size(), Segment<N>::Zero()));
  if (!std::isfinite(cost)) throw std::invalid_argument("the initial cost is not finite");
  problem.Accept();
  summary.initial_cost = summary.final_cost = cost;
  if (options.max_iterations == 0) return summary;

  ReducedSolver<N> solver(pattern, options.max_fill_work, options.executor);
  const BlockSystem<N>* system = nullptr;
  double damping = min_damping, growth = 10;
  while (summary.iterations < options.max_iterations && !summary.converged) {
    if (!system) system = &problem.Linearize();
    ++summary.iterations;
    if (auto solved = solver.Solve(*system, damping, system->gradient)) {
      std::vector<Segment<N>>& step = *solved;
      double predicted_gain = 0;
      for (int node = 0; node < pattern.size(); ++node) {
        predicted_gain += 0.5 * step[node].dot(system->gradient[node]);
        step[node] = -step[node];
      }
      double trial_cost = problem.Try(step);
      const bool has_failed = trial_cost >= cost && predicted_gain > options.tolerance * cost;
      if (has_failed && problem.SwitchRetraction()) trial_cost = problem.Try(step);
      const double gain = cost - trial_cost;
      summary.converged = std::max(gain, predicted_gain) <= options.tolerance * cost;
      if (gain > 0) {
        problem.Accept();
        system = nullptr;
        cost = trial_cost;
        damping = std::max(min_damping, damping * (gain > 0.5 * predicted_gain ? 0.1 : 2));
        growth = 10;
        continue;
      }
    }
    damping *= growth;
    growth *= 3;
    if (damping > kMaxDamping) summary.converged = true;
  }
  summary.final_cost = cost;
  return summary;
}

}  // namespace glomap_ext
