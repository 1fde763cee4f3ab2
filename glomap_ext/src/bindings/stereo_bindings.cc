#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "stereo/aggregation.h"
#include "stereo/sweep.h"

namespace glomap_ext {
namespace {

constexpr int kMaxStereoSide = 1 << 13, kMaxLabels = 1 << 10;

GreyImage StereoImage(const Input<std::uint16_t>& picture) {
  const int width = picture.columns(), height = picture.rows();
  Require(std::min(width, height) >= 2 && std::max(width, height) <= kMaxStereoSide, "a picture",
          "is too small or too large");
  return {picture.data(), width, height};
}

void RequireLabels(size_t count) {
  Require(count > 0 && count % 8 == 0 && count <= kMaxLabels, "the labels", "must come in eights");
}

nb::object Sweep(nb::handle picture, nb::sequence pictures, nb::handle matrices, nb::handle depths,
                 float noise) {
  const Input<std::uint16_t> pixels(picture, "a picture", {kAny, kAny});
  const GreyImage reference = StereoImage(pixels);
  const Input<float> projections(matrices, "projections", {std::int64_t(nb::len(pictures)), 3, 4});
  const Input<float> inverse(depths, "inverse_depths", {kAny});
  RequireLabels(inverse.size());
  Require(noise > 0, "noise", "must be positive");
  std::vector<Input<std::uint16_t>> owners;
  std::vector<SourceView> sources;
  for (int k = 0; k < projections.rows(); ++k) {
    owners.push_back(Input<std::uint16_t>(nb::object(pictures[k]), "a picture", {kAny, kAny}));
    using Projection = Eigen::Matrix<float, 3, 4, Eigen::RowMajor>;
    sources.push_back({StereoImage(owners.back()), Projection::Map(projections.data() + 12 * k)});
  }
  Output<float> costs({size_t(reference.height), size_t(reference.width), inverse.size()});
  {
    const nb::gil_scoped_release release;
    SweepPlanes(reference, sources, {inverse.data(), inverse.size()}, noise, costs.data());
  }
  return costs.ToPython();
}

// No value of a cost can lead outside the arrays, so none is checked.
struct VolumeInput {
  VolumeInput(nb::handle volume, nb::handle penalties)
      : costs(volume, "costs", {kAny, kAny, kAny}, Values::kUnchecked),
        jumps(penalties, "jumps", {costs.rows(), costs.columns(), 2}) {
    Require(costs.size() > 0 && costs.columns() <= kMaxStereoSide, "costs", "have a bad size");
    const size_t labels = costs.size() / costs.rows() / costs.columns();
    RequireLabels(labels);
    view = {costs.data(), costs.columns(), costs.rows(), static_cast<int>(labels), jumps.data()};
  }

  Input<float> costs, jumps;
  CostVolume view{};
};

nb::object Depths(nb::handle costs, nb::handle jumps, float step) {
  const VolumeInput volume(costs, jumps);
  Output<float> labels({size_t(volume.view.height), size_t(volume.view.width)});
  {
    const nb::gil_scoped_release release;
    ChooseDepths(volume.view, step, labels.data());
  }
  return labels.ToPython();
}

nb::object Labels(nb::handle costs, nb::handle jumps, nb::handle depths, float crease, float gap) {
  const VolumeInput volume(costs, jumps);
  const CostVolume& view = volume.view;
  const Input<float> log_depths(depths, "log_depths", {view.height, view.width, view.labels});
  Output<int> labels({size_t(view.height), size_t(view.width)});
  {
    const nb::gil_scoped_release release;
    ChooseSurfaces(view, log_depths.data(), crease, gap, labels.data());
  }
  return labels.ToPython();
}

}  // namespace

void BindStereo(nb::module_& module) {
  module.def("sweep_planes", &Sweep);
  module.def("choose_depths", &Depths);
  module.def("choose_surfaces", &Labels);
}

}  // namespace glomap_ext
