#pragma once

#include <optional>
#include <vector>

#include "problems/rig_coupling.h"
#include "problems/scene.h"
#include "solver/levenberg_marquardt.h"

namespace glomap_ext {

// Bearings hold the rotations; turning bearings, which only SolveScene takes, need not.
enum class Objective { kBearings, kTurningBearings, kReprojection };

// Global positioning (bearings) or bundle adjustment (reprojection), in place.
SolverSummary SolveScene(Objective objective, Scene& scene, const SolverOptions& options);

struct Linearization {
  BlockSystem<8> system;
  std::vector<int> node_of;  // for each node of the scene; -1 if it is fixed
  std::optional<RigCoupling<8>> rig;
  std::vector<Segment<8>> gradient;  // by the images, also where a rig ties them; zero where fixed
};

// The reduced system of bundle adjustment, with the points optimised and the cameras as they are.
Linearization LinearizeScene(const Scene& scene, const Executor& executor);

// Rows: the two image residuals, then the depth residual. Columns of the Jacobian: the image's
// eight parameters, the lens's, and the point's world coordinates.
using ObservationJacobian = Eigen::Matrix<double, 3, 8 + Lens::kSize + 3, Eigen::RowMajor>;

// Writes each observation's three whitened residuals, before any loss, and its ObservationJacobian
// unless that pointer is null.
void EvaluateScene(Objective objective, const Scene& scene, const Executor& executor,
                   double* residuals, double* jacobians);

// Writes the length of each observation's reprojection error, whitened and in pixels.
void ReprojectionErrors(const Scene& scene, const Executor& executor, double* whitened,
                        double* pixels);

}  // namespace glomap_ext
