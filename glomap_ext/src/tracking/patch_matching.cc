#include "tracking/patch_matching.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "tracking/flow.h"
#include "tracking/neighbours.h"
#include "tracking/patch_sampling.h"

namespace glomap_ext {
namespace {

// Pyramid levels at which the search starts, for a close and for a rough guess.
constexpr int kNear = 1, kFar = 2;
constexpr float kReach = 0.1f;  // of an anchor, as a share of the diagonal
constexpr int kGrowthRounds = 3;
constexpr float kMinNewGuess = 2;  // pixels
constexpr double kNegligibleShare = 0.05;
constexpr int kRoughFlowPixels = 10'000, kFineFlowPixels = 40'000;
// Below this share of the expected points found, the rough flow is taken to have failed.
constexpr double kMinRoughShare = 0.8;

}  // namespace

PatchMatching::PatchMatching(const Pyramid& source, const Pyramid& target, Points points,
                             float floor, const Executor& executor)
    : source_(source), target_(target), points_(points), floor_(floor), executor_(executor) {
  constexpr float kBandHeight = 32;
  std::vector<std::pair<float, int>> places;
  for (const Eigen::Vector2f& point : points) {
    const float band = std::floor(point.y() / kBandHeight);
    places.emplace_back(band * source[0].width + point.x(), static_cast<int>(places.size()));
    matches_.push_back({{point, Eigen::Matrix2f::Identity()}});
  }
  std::ranges::sort(places);
  for (const auto& place : places) order_.push_back(place.second);
}

// `guess_of(row)` may decline.
template <typename Guess>
void PatchMatching::AlignEach(std::span<const int> rows, int coarsest_level,
                              const Guess& guess_of) {
  constexpr int kGrain = 12;
  executor_.ForRanges(static_cast<int>(rows.size()), kGrain, [&](int begin, int end) {
    std::optional<PatchWarp> next = guess_of(rows[begin]);
    for (int k = begin; k < end; ++k) {
      const std::optional<PatchWarp> guess = next;
      if (k + 1 < end && (next = guess_of(rows[k + 1]))) {
        PrefetchPatch(source_[0], points_[rows[k + 1]]);
        PrefetchPatch(target_[0], next->position);
      }
      if (!guess) continue;
      matches_[rows[k]] =
          AlignPatch(source_, target_, points_[rows[k]], *guess, coarsest_level, floor_);
    }
  });
}

// Tries the rows within reach of an anchor, if `accept(row, guess)`.
template <typename Accept>
void PatchMatching::AlignNear(const Anchors& anchors, std::span<const int> rows,
                              const Accept& accept) {
  const PointGrid grid(anchors.points);
  const float reach = kReach * Eigen::Vector2f(source_[0].width, source_[0].height).norm();
  AlignEach(rows, kFar, [&](int row) -> std::optional<PatchWarp> {
    std::array<Neighbour, kWarpNeighbours> nearest;
    grid.Find(points_[row], nearest);
    if (nearest[0].squared_distance >= reach * reach) return std::nullopt;
    const PatchWarp guess = InterpolateWarp(anchors.points, anchors.warps, nearest, points_[row]);
    return accept(row, guess) ? std::optional(guess) : std::nullopt;
  });
}

void PatchMatching::Align(Warps guesses, int coarsest_level) {
  AlignEach(order_, coarsest_level, [&](int row) { return guesses[row]; });
}

void PatchMatching::Match(Warps guesses) {
  Align(guesses, kNear);
  Spread(Missed());
}

void PatchMatching::Follow(const Pyramid& previous, Warps before, std::span<const bool> expected) {
  const Flow rough(previous, target_, kRoughFlowPixels, floor_);
  AlignEach(order_, kNear, [&](int row) { return rough.Advect(before[row]); });
  std::vector<int> missed = Missed();
  const auto found = static_cast<double>(points_.size() - missed.size());
  if (found < kMinRoughShare * static_cast<double>(std::ranges::count(expected, true))) {
    const Flow fine(previous, target_, kFineFlowPixels, floor_);
    AlignEach(missed, kFar, [&](int row) { return fine.Advect(before[row]); });
    missed = Missed();
  }
  std::erase_if(missed, [&](int row) { return !expected[row]; });
  Spread(missed);
}

void PatchMatching::Grow(Points anchor_points, Warps at_anchors) {
  Anchors anchors = {{anchor_points.begin(), anchor_points.end()},
                     {at_anchors.begin(), at_anchors.end()}};
  std::vector<int> untried = order_;
  std::vector<char> is_tried(points_.size(), false);
  size_t found = 0;
  for (int round = 0; round < kGrowthRounds && anchors.points.size() >= kMinAnchors; ++round) {
    AlignNear(anchors, untried, [&](int row, const PatchWarp&) { return is_tried[row] = true; });
    anchors = Found();
    if (std::exchange(found, anchors.points.size()) == anchors.points.size()) break;
    std::erase_if(untried, [&](int row) { return is_tried[row]; });
  }
  Spread(Missed());
}

// Looks again for missed points, where their neighbours went.
void PatchMatching::Spread(std::span<const int> missed) {
  if (static_cast<double>(missed.size()) <= kNegligibleShare * std::ssize(points_)) return;
  const Anchors anchors = Found();
  if (anchors.points.size() < kMinAnchors) return;
  // A search from the same place would fail in the same way.
  AlignNear(anchors, missed, [&](int row, const PatchWarp& guess) {
    return (guess.position - matches_[row].warp.position).norm() > kMinNewGuess;
  });
  // From so rough a guess, an edge could be any edge.
  for (const int row : missed) {
    if (matches_[row].covariance.trace() > kMaxPointVariance) matches_[row].correlation = 0;
  }
}

std::vector<int> PatchMatching::Missed() const {
  std::vector<int> rows = order_;
  std::erase_if(rows, [&](int row) { return matches_[row].correlation > 0; });
  return rows;
}

PatchMatching::Anchors PatchMatching::Found() const {
  Anchors anchors;
  for (const int row : order_) {
    if (matches_[row].correlation == 0) continue;
    anchors.points.push_back(points_[row]);
    anchors.warps.push_back(matches_[row].warp);
  }
  return anchors;
}

}  // namespace glomap_ext
