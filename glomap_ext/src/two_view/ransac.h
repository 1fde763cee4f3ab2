#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <random>

namespace glomap_ext {

struct Consensus {
  double cost = std::numeric_limits<double>::infinity();  // the sum of truncated squared errors
  int inliers = 0;
};

struct RansacOptions {
  int min_samples, max_samples;
  // The chance that a sample of inliers gives the right model.
  double solver_success = 1;
};

// Always the same draws, on every platform.
using Random = std::minstd_rand;

// Of `count` >= kSample items, all different.
template <int kSample>
std::array<int, kSample> DrawSample(int count, Random& random) {
  std::array<int, kSample> sample;
  for (auto item = sample.begin(); item != sample.end();) {
    *item = static_cast<int>(random() % count);
    if (std::find(sample.begin(), item, *item) == item) ++item;
  }
  return sample;
}

// The best of `start` and the models of random samples of the `count` items. `propose(random)` may
// give the model of a new sample, `score(model)` its Consensus, and `polish(model)` a model that
// fits its inliers better.
template <int kSample, typename Model, typename Propose, typename Score, typename Polish>
std::optional<Model> Ransac(int count, const std::optional<Model>& start, const Propose& propose,
                            const Score& score, const Polish& polish,
                            const RansacOptions& options) {
  constexpr double kFailure = 1e-3;
  std::optional<Model> best;
  Consensus of_best;
  double needed = options.max_samples, least_raw_cost = of_best.cost;
  const auto offer = [&](const Model& model, const Consensus& consensus) {
    if (!(consensus.cost < of_best.cost)) return;
    best = model;
    of_best = consensus;
    const double clean = std::pow(static_cast<double>(consensus.inliers) / count, kSample);
    const double success = std::clamp(options.solver_success * clean, 1e-9, 1 - 1e-9);
    needed = std::clamp<double>(std::log(kFailure) / std::log1p(-success), options.min_samples,
                                options.max_samples);
  };
  if (start) offer(*start, score(*start));
  Random random;
  for (int drawn = 0; drawn < needed; ++drawn) {
    const std::optional<Model> model = propose(random);
    if (!model) continue;
    const Consensus consensus = score(*model);
    if (!(consensus.cost < least_raw_cost)) continue;
    least_raw_cost = consensus.cost;
    offer(*model, consensus);
    // Only a model that may overtake the best is worth the time.
    if (consensus.inliers < 0.7 * of_best.inliers) continue;
    const Model polished = polish(*model);
    offer(polished, score(polished));
  }
  return best;
}

}  // namespace glomap_ext
