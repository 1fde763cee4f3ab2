#pragma once

#include "problems/scene.h"
#include "solver/parallel.h"

namespace glomap_ext {

// Sets every observed point to the two-view or depth-prior hypothesis that its track supports
// best. Observations are on the plane z = 1; a whitened error counts at most `max_error`.
void Triangulate(Scene& scene, double max_error, const Executor& executor);

// Writes, for each point, the widest angle between its first ray and another, in radians.
void TriangulationAngles(const Scene& scene, const Executor& executor, double* angles);

}  // namespace glomap_ext
