#include <algorithm>

#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "two_view/fundamental.h"
#include "two_view/relative_pose.h"

namespace glomap_ext {
namespace {

nb::object Fundamental(nb::handle first_points, nb::handle second_points, double max_error) {
  const Input<float> first(first_points, "first", {kAny, 2});
  const Input<float> second(second_points, "second", {first.rows(), 2});
  Require(max_error > 0 && max_error < 1e18, "max_error", "must be positive and finite");
  Output<double> matrix({3, 3});
  Output<bool> inliers({static_cast<size_t>(first.rows())});
  std::optional<Eigen::Matrix3d> found;
  {
    const nb::gil_scoped_release release;
    PixelMatches matches(first.rows(), 4);
    for (int k = 0; k < first.rows(); ++k) {
      matches.row(k) << first.Row<2>(k).transpose(), second.Row<2>(k).transpose();
    }
    if ((found = FitFundamental(matches, max_error))) {
      Eigen::Matrix<double, 3, 3, Eigen::RowMajor>::Map(matrix.data()) = *found;
      Eigen::ArrayX<bool>::Map(inliers.data(), first.rows()) =
          SquaredSampsonErrors(*found, matches) < static_cast<float>(max_error * max_error);
    }
  }
  if (!found) return nb::none();
  return nb::make_tuple(matrix.ToPython(), inliers.ToPython());
}

nb::tuple RelativePoses(nb::handle source, int threads) {
  const auto first = Field<double>(source, "first", {kAny, 3});
  const auto second = Field<double>(source, "second", {first.rows(), 3});
  const auto depth = Field<double>(source, "depth", {first.rows()});
  const auto max_errors = Field<double>(source, "max_errors", {kAny});
  const size_t count = max_errors.rows();
  const std::vector<int> starts = Starts(source, "starts", max_errors.rows(), first.rows());
  for (size_t k = 0; k < count; ++k)
    Require(max_errors[k] > 1e-18, "max_errors", "must be positive");
  const Executor executor = MakeExecutor(threads);

  Output<double> rotations({count, 3, 3}), translations({count, 3}), shares({count});
  {
    const nb::gil_scoped_release release;
    executor.For(max_errors.rows(), [&](int pair, int) {
      std::vector<RayMatch> matches;
      for (int k = starts[pair]; k < starts[pair + 1]; ++k) {
        matches.push_back({first.Row<3>(k).normalized(), second.Row<3>(k).normalized(), depth[k]});
      }
      const RelativePose pose = EstimateRelativePose(matches, max_errors[pair]);
      rotations.Set(pair, pose.motion.rotation);
      translations.Set(pair, pose.motion.translation);
      shares.data()[pair] = pose.inlier_share;
    });
  }
  return nb::make_tuple(rotations.ToPython(), translations.ToPython(), shares.ToPython());
}

}  // namespace

void BindTwoView(nb::module_& module) {
  module.def("fit_fundamental", &Fundamental);
  module.def("relative_poses", &RelativePoses);
}

}  // namespace glomap_ext
