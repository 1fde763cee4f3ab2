#pragma once

#include "bindings/arrays.h"
#include "problems/scene.h"

// From the dataclasses of glomap_ext/scene.py to a Scene.

namespace glomap_ext {

Lens ReadLens(const Eigen::Matrix<double, 8, 1>& parameters, bool fisheye);
Scene ReadScene(nb::handle state, nb::handle observations, const Executor& executor);
void ReadProblem(nb::handle problem, Scene& scene);
void SetMaxDistance(double max_distance, Scene& scene);

}  // namespace glomap_ext
