#pragma once

#include "bindings/arrays.h"
#include "problems/scene.h"

// From a Scene to the fields of a State in glomap_ext/scene.py.

namespace glomap_ext {

nb::dict CamerasToPython(const Scene& scene, const Cameras& cameras);
nb::object PointsToPython(const Scene& scene);
nb::dict StateToPython(const Scene& scene);

}  // namespace glomap_ext
