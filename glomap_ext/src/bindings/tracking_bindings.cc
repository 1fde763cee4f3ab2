#include "bindings/arrays.h"
#include "bindings/bindings.h"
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
    executor.ForRanges(points.rows(), 64, [&](int begin, int end) {
      for (int k = begin; k < end; ++k) {
        const PatchWarp guess = {guesses.Row<2>(k), affines.Row<4>(k).reshaped(2, 2).transpose()};
        const PatchMatch match =
            AlignPatch(source, target, points.Row<2>(k), guess, coarsest_level);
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

}  // namespace

void BindTracking(nb::module_& module) { module.def("align_patches", &AlignPatches); }

}  // namespace glomap_ext
