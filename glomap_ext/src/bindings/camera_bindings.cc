#include <limits>

#include "bindings/bindings.h"
#include "bindings/scene_input.h"
#include "cameras/projection.h"
#include "cameras/unprojection.h"

namespace glomap_ext {
namespace {

Lens LensOf(nb::handle parameters, int family) {
  Require(family >= 0 && family < Lens::kNumFamilies, "family", "is out of range");
  return ReadLens(Input<double>(parameters, "lens", {Lens::kSize}).Row<Lens::kSize>(0), family);
}

nb::object ProjectPoints(nb::handle parameters, int family, nb::handle given) {
  const Lens lens = LensOf(parameters, family);
  const Input<double> points(given, "points", {kAny, 3}, Values::kUnchecked);
  const Eigen::Vector2d unseen =
      Eigen::Vector2d::Constant(std::numeric_limits<double>::quiet_NaN());
  Output<double> xy({static_cast<size_t>(points.rows()), 2});
  {
    const nb::gil_scoped_release release;
    for (int k = 0; k < points.rows(); ++k) {
      const Projection seen = Project(lens, points.Row<3>(k));
      xy.Set(k, seen.is_seen ? seen.xy : unseen);
    }
  }
  return xy.ToPython();
}

nb::object UnprojectPoints(nb::handle parameters, int family, nb::handle given) {
  const Unprojection unprojection(LensOf(parameters, family));
  const Input<double> xy(given, "xy", {kAny, 2});
  Output<double> rays({static_cast<size_t>(xy.rows()), 3});
  {
    const nb::gil_scoped_release release;
    for (int k = 0; k < xy.rows(); ++k) rays.Set(k, unprojection(xy.Row<2>(k)));
  }
  return rays.ToPython();
}

}  // namespace

void BindCameras(nb::module_& module) {
  module.def("project", &ProjectPoints);
  module.def("unproject", &UnprojectPoints);
}

}  // namespace glomap_ext
