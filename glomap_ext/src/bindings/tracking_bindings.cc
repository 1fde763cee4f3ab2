#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "tracking/neighbours.h"
#include "tracking/patch_matching.h"

namespace glomap_ext {
namespace {

constexpr int kMaxLevels = 12, kMaxSide = 1 << 15;

template <typename T>
GreyImage SizeOf(const Input<T>& image, const char* name) {
  const int height = image.rows();
  const size_t width = height > 0 ? image.size() / height : 0;
  Require(height >= 2 && width >= 2 && height <= kMaxSide && width <= kMaxSide, name,
          "must have sides of 2 to 32768 pixels");
  return {nullptr, static_cast<int>(width), height};
}

// Keeps the pixels alive.
struct PyramidInput {
  explicit PyramidInput(nb::handle source) {
    for (const nb::handle level : source) {
      owners.push_back({level, "a pyramid level", {kAny, kAny}});
      levels.push_back(SizeOf(owners.back(), "a pyramid level"));
      levels.back().pixels = owners.back().data();
    }
    Require(!levels.empty() && levels.size() <= kMaxLevels, "a pyramid",
            "must have 1 to 12 levels");
  }

  std::vector<Input<std::uint16_t>> owners;
  Pyramid levels;
};

std::vector<Eigen::Vector2f> ReadPoints(nb::handle array, const char* name) {
  const Input<float> input(array, name, {kAny, 2});
  std::vector<Eigen::Vector2f> points(input.rows());
  for (int k = 0; k < input.rows(); ++k) points[k] = input.Row<2>(k);
  return points;
}

std::vector<PatchWarp> ReadWarps(nb::handle positions_array, nb::handle affines_array,
                                 std::int64_t count) {
  const Input<float> positions(positions_array, "guesses", {count, 2});
  const Input<float> affines(affines_array, "affines", {positions.rows(), 2, 2});
  std::vector<PatchWarp> warps(positions.rows());
  for (int k = 0; k < positions.rows(); ++k) {
    warps[k] = {positions.Row<2>(k), affines.Row<4>(k).reshaped(2, 2).transpose()};
  }
  return warps;
}

nb::list MakePyramid(nb::handle grey) {
  const Input<std::uint8_t> picture(grey, "a picture", {kAny, kAny});
  const GreyImage size = SizeOf(picture, "a picture");
  const Pyramid layout = LayOutPyramid(size.width, size.height);
  nb::list levels;
  std::vector<std::uint16_t*> pixels;
  for (const GreyImage& level : layout) {
    Output<std::uint16_t> array(
        {static_cast<size_t>(level.height), static_cast<size_t>(level.width)});
    pixels.push_back(array.data());
    levels.append(array.ToPython());
  }
  {
    const nb::gil_scoped_release release;
    FillPyramid(picture.data(), layout, pixels);
  }
  return levels;
}

// The search for some points of one pyramid in another.
class Search {
 public:
  Search(nb::handle source, nb::handle target, nb::handle points, float floor, int threads)
      : source_(source),
        target_(target),
        points_(ReadPoints(points, "points")),
        floor_(floor),
        executor_(MakeExecutor(threads)) {
    Require(floor > 0 && floor <= 1, "floor", "must lie in (0, 1]");
  }

  std::int64_t size() const { return std::ssize(points_); }
  const Pyramid& target() const { return target_.levels; }

  template <typename Find>
  nb::tuple Run(const Find& find) const {
    const size_t count = points_.size();
    Output<float> found({count, 2}), affines({count, 2, 2}), covariances({count, 2, 2});
    Output<float> correlations({count});
    {
      const nb::gil_scoped_release release;
      PatchMatching matching(source_.levels, target_.levels, points_, floor_, executor_);
      find(matching);
      for (size_t k = 0; k < count; ++k) {
        const PatchMatch& match = matching.matches()[k];
        found.Set(k, match.warp.position);
        affines.Set(k, match.warp.affine);
        covariances.Set(k, match.covariance);
        correlations.data()[k] = match.correlation;
      }
    }
    return nb::make_tuple(found.ToPython(), affines.ToPython(), covariances.ToPython(),
                          correlations.ToPython());
  }

 private:
  const PyramidInput source_, target_;
  const std::vector<Eigen::Vector2f> points_;
  const float floor_;
  const Executor executor_;
};

nb::tuple AlignPatches(nb::handle source, nb::handle target, nb::handle points, nb::handle guesses,
                       nb::handle affines, int coarsest_level, int threads) {
  const Search search(source, target, points, 1, threads);
  const auto warps = ReadWarps(guesses, affines, search.size());
  Require(coarsest_level >= 0 && coarsest_level < kMaxLevels, "coarsest_level", "is out of range");
  return search.Run([&](PatchMatching& matching) { matching.Align(warps, coarsest_level); });
}

nb::tuple MatchPatches(nb::handle source, nb::handle target, nb::handle points, float floor,
                       nb::handle guesses, nb::handle affines, int threads) {
  const Search search(source, target, points, floor, threads);
  const auto warps = ReadWarps(guesses, affines, search.size());
  return search.Run([&](PatchMatching& matching) { matching.Match(warps); });
}

nb::tuple FollowPatches(nb::handle source, nb::handle target, nb::handle points, float floor,
                        nb::handle previous_levels, nb::handle before, nb::handle affines,
                        nb::handle were_seen, int threads) {
  const Search search(source, target, points, floor, threads);
  const PyramidInput previous(previous_levels);
  const auto same_size = [](const GreyImage& a, const GreyImage& b) {
    return a.width == b.width && a.height == b.height;
  };
  Require(std::ranges::equal(previous.levels, search.target(), same_size), "previous",
          "must have the size of the target");
  const auto warps = ReadWarps(before, affines, search.size());
  const Input<bool> expected(were_seen, "expected", {search.size()});
  return search.Run([&](PatchMatching& matching) {
    matching.Follow(previous.levels, warps, {expected.data(), expected.size()});
  });
}

nb::tuple GrowMatches(nb::handle source, nb::handle target, nb::handle points, float floor,
                      nb::handle anchor_points, nb::handle at_anchors, nb::handle affines,
                      int threads) {
  const Search search(source, target, points, floor, threads);
  const auto anchors = ReadPoints(anchor_points, "anchors");
  const auto warps = ReadWarps(at_anchors, affines, std::ssize(anchors));
  return search.Run([&](PatchMatching& matching) { matching.Grow(anchors, warps); });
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
  const auto at_anchors = ReadWarps(anchor_targets, anchor_affines, std::ssize(anchors));
  Require(!anchors.empty() || points.empty(), "anchors", "must not be empty");
  Output<float> found({points.size(), 2}), found_affines({points.size(), 2, 2});
  {
    const nb::gil_scoped_release release;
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
  module.def("make_pyramid", &MakePyramid);
  module.def("align_patches", &AlignPatches);
  module.def("match_patches", &MatchPatches);
  module.def("follow_patches", &FollowPatches);
  module.def("grow_matches", &GrowMatches);
  module.def("nearest", &Nearest);
  module.def("interpolate_warps", &InterpolateWarps);
}

}  // namespace glomap_ext
