#include "bindings/scene_output.h"

namespace glomap_ext {

nb::dict CamerasToPython(const Scene& scene, const Cameras& cameras) {
  const size_t count = cameras.images.size();
  Output<double> rotations({count, 3, 3}), centers({count, 3}), scales({count}), zooms({count});
  for (size_t i = 0; i < count; ++i) {
    rotations.Set(i, cameras.images[i].cam_from_world);
    centers.Set(i, cameras.images[i].center);
    scales.data()[i] = cameras.images[i].log_depth_scale;
    zooms.data()[i] = cameras.images[i].log_zoom;
  }
  Output<double> lenses({cameras.lenses.size(), Lens::kSize});
  for (size_t i = 0; i < cameras.lenses.size(); ++i) lenses.Set(i, cameras.lenses[i].parameters);
  nb::dict fields;
  fields["cam_from_world"] = rotations.ToPython();
  fields["centers"] = centers.ToPython();
  fields["log_depth_scales"] = scales.ToPython();
  fields["log_zooms"] = zooms.ToPython();
  fields["lenses"] = lenses.ToPython();
  if (scene.has_shifts) {
    Output<double> shifts({count, 2});
    for (size_t i = 0; i < count; ++i) shifts.Set(i, cameras.images[i].shift);
    fields["shifts"] = shifts.ToPython();
  }
  if (!cameras.mounts.empty()) {
    Output<double> turns({cameras.mounts.size(), 3, 3}), places({cameras.mounts.size(), 3});
    for (size_t i = 0; i < cameras.mounts.size(); ++i) {
      turns.Set(i, cameras.mounts[i].cam_from_rig);
      places.Set(i, cameras.mounts[i].center);
    }
    Output<double> plays({count, 3});
    for (size_t i = 0; i < count; ++i) plays.Set(i, cameras.images[i].play);
    fields["mounts"] = nb::make_tuple(turns.ToPython(), places.ToPython(), plays.ToPython());
  }
  Output<double> extras({cameras.extras.size(), 8});
  for (size_t i = 0; i < cameras.extras.size(); ++i) extras.Set(i, cameras.extras[i]);
  if (!cameras.extras.empty()) fields["extras"] = extras.ToPython();
  return fields;
}

nb::object PointsToPython(const Scene& scene) {
  Output<double> points({scene.points.size(), 3});
  for (size_t k = 0; k < scene.points.size(); ++k) points.Set(k, scene.points[k]);
  return points.ToPython();
}

nb::dict StateToPython(const Scene& scene) {
  nb::dict fields = CamerasToPython(scene, scene);
  fields["points"] = PointsToPython(scene);
  return fields;
}

}  // namespace glomap_ext
