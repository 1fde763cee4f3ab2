#pragma once

#include <span>
#include <vector>

#include "solver/parallel.h"
#include "tracking/patch_alignment.h"

namespace glomap_ext {

// Square pixels. A vaguer match is an edge, which looks like any other edge.
constexpr float kMaxPointVariance = 9;
// Matches do not grow from fewer.
constexpr size_t kMinAnchors = 8;

// Finds points of one picture in another. Flow, or neighbours that were found, give the guesses;
// patch alignment gives the answers. A point that is not found keeps its last guess.
class PatchMatching {
 public:
  using Points = std::span<const Eigen::Vector2f>;
  using Warps = std::span<const PatchWarp>;

  // `floor` is as in AlignPatch.
  PatchMatching(const Pyramid& source, const Pyramid& target, Points points, float floor,
                const Executor& executor);

  // Each point is tried once, from a guess that may be off by about 3 pixels of `coarsest_level`.
  void Align(Warps guesses, int coarsest_level);

  // From guesses that are mostly close.
  void Match(Warps guesses);

  // From where the points were in the `previous` frame, and which of them were seen there.
  void Follow(const Pyramid& previous, Warps before, std::span<const bool> expected);

  // Outwards from other points that are known, so that no time goes on what the target lacks.
  void Grow(Points anchors, Warps at_anchors);

  const std::vector<PatchMatch>& matches() const { return matches_; }

 private:
  struct Anchors {
    std::vector<Eigen::Vector2f> points;
    std::vector<PatchWarp> warps;
  };

  template <typename Guess>
  void AlignEach(std::span<const int> rows, int coarsest_level, const Guess& guess_of);
  template <typename Accept>
  void AlignNear(const Anchors& anchors, std::span<const int> rows, const Accept& accept);
  void Spread(std::span<const int> missed);
  std::vector<int> Missed() const;
  Anchors Found() const;

  const Pyramid &source_, &target_;
  const Points points_;
  const float floor_;
  const Executor& executor_;
  std::vector<int> order_;  // across the picture, which is kind to the cache
  std::vector<PatchMatch> matches_;
};

}  // namespace glomap_ext
