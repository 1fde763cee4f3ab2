#include "bindings/bindings.h"
#include "bindings/scene_input.h"
#include "bindings/scene_output.h"
#include "problems/chain.h"
#include "problems/scene_solver.h"
#include "problems/triangulation.h"

namespace glomap_ext {
namespace {

Objective ObjectiveOf(bool bearings) {
  return bearings ? Objective::kBearings : Objective::kReprojection;
}

nb::tuple Solve(nb::handle state, nb::handle problem, bool bearings, nb::handle solver_options) {
  const SolverOptions options = ReadSolverOptions(solver_options);
  Scene scene = ReadScene(state, problem.attr("observations"), bearings, options.executor);
  ReadProblem(state, problem, scene);
  SolverSummary summary;
  {
    const nb::gil_scoped_release release;
    summary = SolveScene(ObjectiveOf(bearings), scene, options);
  }
  return nb::make_tuple(StateToPython(scene), ToPython(summary));
}

nb::tuple Evaluate(nb::handle state, nb::handle observations, bool bearings, bool with_jacobians,
                   int threads) {
  const Executor executor = MakeExecutor(threads);
  const Scene scene = ReadScene(state, observations, bearings, executor);
  const size_t count = scene.observations.size();
  Output<double> residuals({count, 3}),
      jacobians({with_jacobians ? count : 0, 3, ObservationJacobian::ColsAtCompileTime});
  {
    const nb::gil_scoped_release release;
    EvaluateScene(ObjectiveOf(bearings), scene, executor, residuals.data(),
                  with_jacobians ? jacobians.data() : nullptr);
  }
  return nb::make_tuple(residuals.ToPython(), jacobians.ToPython());
}

nb::tuple Errors(nb::handle state, nb::handle observations, int threads) {
  const Executor executor = MakeExecutor(threads);
  const Scene scene = ReadScene(state, observations, false, executor);
  Output<double> whitened({scene.observations.size()}), pixels({scene.observations.size()});
  {
    const nb::gil_scoped_release release;
    ReprojectionErrors(scene, executor, whitened.data(), pixels.data());
  }
  return nb::make_tuple(whitened.ToPython(), pixels.ToPython());
}

nb::object Angles(nb::handle state, nb::handle observations, int threads) {
  const Executor executor = MakeExecutor(threads);
  const Scene scene = ReadScene(state, observations, false, executor);
  Output<double> angles({scene.points.size()});
  {
    const nb::gil_scoped_release release;
    TriangulationAngles(scene, executor, angles.data());
  }
  return angles.ToPython();
}

nb::object TriangulateTracks(nb::handle state, nb::handle observations, double max_error,
                             double max_distance, int threads) {
  const Executor executor = MakeExecutor(threads);
  Scene scene = ReadScene(state, observations, true, executor);
  SetMaxDistance(max_distance, scene);
  Require(max_error > 0 && max_error < 1e18, "max_error", "must be positive and finite");
  {
    const nb::gil_scoped_release release;
    Triangulate(scene, max_error, executor);
  }
  return PointsToPython(scene);
}

nb::dict Chain(nb::handle state, nb::handle observations, nb::handle image_order,
               nb::handle image_parents, int threads, bool resects) {
  const Executor executor = MakeExecutor(threads);
  Scene scene = ReadScene(state, observations, true, executor);
  const std::int64_t count = std::ssize(scene.images);
  const Input<std::int64_t> order(image_order, "order", {count});
  const Input<std::int64_t> parents(image_parents, "parents", {count});
  std::vector<bool> is_listed(count, false);
  for (const std::int64_t image : std::span(order.data(), count)) {
    Require(image >= 0 && image < count && !is_listed[image], "order", "must hold each image once");
    const std::int64_t parent = parents[image];
    Require(parent == -1 || (parent >= 0 && parent < count && is_listed[parent]), "parents",
            "must come before their images");
    is_listed[image] = true;
  }
  {
    const nb::gil_scoped_release release;
    ChainImages(scene, std::vector<int>(order.data(), order.data() + count),
                std::vector<int>(parents.data(), parents.data() + count), resects, executor);
  }
  return StateToPython(scene);
}

}  // namespace

void BindScene(nb::module_& module) {
  module.def("solve_scene", &Solve);
  module.def("evaluate_scene", &Evaluate);
  module.def("reprojection_errors", &Errors);
  module.def("triangulation_angles", &Angles);
  module.def("chain_images", &Chain);
  module.def("triangulate", &TriangulateTracks);
}

}  // namespace glomap_ext
