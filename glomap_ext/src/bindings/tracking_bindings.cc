#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "tracking/neighbours.h"
#include "tracking/patch_alignment.h"

namespace glomap_ext {
namespace {

constexpr int kMaxLevels = 12, kMaxSide = 1 << 15;

// `owners` keeps the pixels alive.
Pyramid ReadPyramid(nb::handle levels, std::vector<Input<std::uint16_t>>& owners) {
  Pyramid pyramid;
  for (const nb::handle level : levels) {
    const Input<std::uint16_t> image(level, "a pyramid level", {kAny, kAny});
    const int height = image.rows();
    const size_t width = height > 0 ? image.size() / height : 0;
    Require(height >= 2 && width >= 2 && height <= kMaxSide && width <= kMaxSide, "a pyramid level",
            "must have sides of 2 to 32768 pixels");
    pyramid.push_back({image.data(), static_cast<int>(width), height});
    owners.push_back(image);
  }
  Require(pyramid.size() <= kMaxLevels, "a pyramid", "has too many levels");
  return pyramid;
}

PatchWarp WarpAt(const Input<float>& positions, const Input<float>& affines, int k) {
  return {positions.Row<2>(k), affines.Row<4>(k).reshaped(2, 2).transpose()};
}

std::vector<Eigen::Vector2f> ReadPoints(nb::handle array, const char* name) {
  const Input<float> input(array, name, {kAny, 2});
  std::vector<Eigen::Vector2f> points(input.rows());
  for (int k = 0; k < input.rows(); ++k) points[k] = input.Row<2>(k);
  return points;
}

nb::tuple AlignPatches(nb::handle source_levels, nb::handle target_levels, nb::handle source_points,
                       nb::handle guessed_points, nb::handle guessed_affines, int coarsest_level,
                       int threads) {
  std::vector<Input<std::uint16_t>> owners;
  const Pyramid source = ReadPyramid(source_levels, owners),
                target = ReadPyramid(target_levels, owners);
  const Input<float> points(source_points, "points", {kAny, 2});
  const Input<float> guesses(guessed_points, "guesses", {points.rows(), 2});
  const Input<float> affines(guessed_affines, "affines", {points.rows(), 2, 2});
  Require(coarsest_level >= 0 && coarsest_level < kMaxLevels, "coarsest_level", "is out of range");
  const Executor executor = MakeExecutor(threads);

  const size_t count = points.rows();
  Output<float> found({count, 2}), found_affines({count, 2, 2}), covariances({count, 2, 2});
  Output<float> correlations({count});
  {
    const nb::gil_scoped_release release;
    executor.ForRanges(points.rows(), 16, [&](int begin, int end) {
      for (int k = begin; k < end; ++k) {
        if (k + 1 < end && !source.empty() && !target.empty()) {
          PrefetchPatch(source[0], points.Row<2>(k + 1));
          PrefetchPatch(target[0], guesses.Row<2>(k + 1));
        }
        const PatchMatch match = AlignPatch(source, target, points.Row<2>(k),
                                            WarpAt(guesses, affines, k), coarsest_level);
        found.Set(k, match.warp.position);
        found_affines.Set(k, match.warp.affine);
        covariances.Set(k, match.covariance);
        correlations.data()[k] = match.correlation;
      }
    });
  }
  return nb::make_tuple(found.ToPython(), found_affines.ToPython(), covariances.ToPython(),
                        correlations.ToPython());
}

nb::tuple Nearest(nb::handle anchor_points, nb::handle query_points, int wanted) {
  const auto anchors = ReadPoints(anchor_points, "anchors");
  const auto points = ReadPoints(query_points, "points");
  Require(wanted >= 1, "count", "must be positive");
  const size_t count = std::min<size_t>(wanted, anchors.size());
  Output<float> distances({points.size(), count});
  Output<std::int64_t> rows({points.size(), count});
  {
    const nb::gil_scoped_release release;
    const PointGrid grid(anchors);
    std::vector<Neighbour> nearest(count);
    for (size_t k = 0; k < points.size(); ++k) {
      grid.Find(points[k], nearest);
      for (size_t rank = 0; rank < count; ++rank) {
        distances.data()[k * count + rank] = std::sqrt(nearest[rank].squared_distance);
        rows.data()[k * count + rank] = nearest[rank].index;
      }
    }
  }
  return nb::make_tuple(distances.ToPython(), rows.ToPython());
}

nb::tuple InterpolateWarps(nb::handle anchor_points, nb::handle anchor_targets,
                           nb::handle anchor_affines, nb::handle query_points) {
  const auto anchors = ReadPoints(anchor_points, "anchors");
  const auto points = ReadPoints(query_points, "points");
  const Input<float> targets(anchor_targets, "targets", {std::ssize(anchors), 2});
  const Input<float> affines(anchor_affines, "affines", {std::ssize(anchors), 2, 2});
  Require(!anchors.empty() || points.empty(), "anchors", "must not be empty");
  Output<float> found({points.size(), 2}), found_affines({points.size(), 2, 2});
  {
    const nb::gil_scoped_release release;
    std::vector<PatchWarp> at_anchors;
    for (int k = 0; k < targets.rows(); ++k) at_anchors.push_back(WarpAt(targets, affines, k));
    const PointGrid grid(anchors);
    std::vector<Neighbour> nearest(std::min<size_t>(kWarpNeighbours, anchors.size()));
    for (size_t k = 0; k < points.size(); ++k) {
      grid.Find(points[k], nearest);
      const PatchWarp warp = InterpolateWarp(anchors, at_anchors, nearest, points[k]);
      found.Set(k, warp.position);
      found_affines.Set(k, warp.affine);
    }
  }
  return nb::make_tuple(found.ToPython(), found_affines.ToPython());
}

}  // namespace

void BindTracking(nb::module_& module) {
  module.def("align_patches", &AlignPatches);
  module.def("nearest", &Nearest);
  module.def("interpolate_warps", &InterpolateWarps);
}

}  // namespace glomap_ext
