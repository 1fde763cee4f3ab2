#pragma once

#include <nanobind/nanobind.h>

// The functions read the dataclasses of the Python package, which documents them.

namespace glomap_ext {

void BindCameras(nanobind::module_& module);
void BindFeatures(nanobind::module_& module);
void BindScene(nanobind::module_& module);
void BindPoseGraph(nanobind::module_& module);
void BindPosterior(nanobind::module_& module);
void BindStereo(nanobind::module_& module);
void BindTracking(nanobind::module_& module);
void BindTwoView(nanobind::module_& module);

}  // namespace glomap_ext
