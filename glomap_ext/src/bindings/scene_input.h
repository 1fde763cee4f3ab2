#pragma once

#include "bindings/arrays.h"
#include "problems/scene.h"

// From the dataclasses of glomap_ext/scene.py to a Scene.

namespace glomap_ext {

Lens ReadLens(const Lens::Parameters& parameters, std::int64_t family);
// With `as_bearings`, the lenses turn the pixels into rays.
Scene ReadScene(nb::handle state, nb::handle observations, bool as_bearings,
                const Executor& executor);
// The scene then calls into `state` and `problem`, so they must outlive its use.
void ReadProblem(nb::handle state, nb::handle problem, Scene& scene);
void SetMaxDistance(double max_distance, Scene& scene);

}  // namespace glomap_ext
