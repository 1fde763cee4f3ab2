#include "problems/scene_solver.h"

#include "problems/scene_problem.h"

namespace glomap_ext {
namespace {

template <typename Residual>
SolverSummary Solve(Scene& scene, const SolverOptions& options) {
  SceneProblem<Residual> problem(scene, options.executor);
  const SolverSummary summary = Minimize(problem, problem.pattern(), options);
  problem.WriteTo(scene);
  return summary;
}

template <typename Residual>
ObservationJacobian Jacobian(const View& view, const Observation& observation,
                             const AnchoredPoint& point) {
  constexpr int N = Residual::kBlockSize;
  const ObservationTerms<Residual> terms(view, observation, point);
  const Eigen::Matrix<double, 3, 2> tangents = point.Tangents();
  Eigen::Matrix3d parameters_by_world;
  parameters_by_world << tangents.transpose(),
      -point.inverse_distance * point.direction.transpose();
  parameters_by_world *= point.inverse_distance;

  ObservationJacobian jacobian = ObservationJacobian::Zero();
  ImageResidual residual;
  terms.EvaluateImage(residual);
  if (residual.in_front) {
    jacobian.topLeftCorner<2, N>() = terms.ByImage(residual).transpose();
    if constexpr (Residual::kHasLens) {
      jacobian.block<2, Lens::kSize>(0, 8) = terms.EvaluateWholeLens().d_lens.transpose();
      jacobian.block<2, 8>(0, 8) = residual.d_lens.transpose();
    }
    jacobian.topRightCorner<2, 3>() =
        terms.template ByPoint<2>(residual.d_point, tangents).transpose() * parameters_by_world;
  }
  const DepthResidual depth = terms.EvaluateDepthPrior();
  jacobian.bottomLeftCorner<1, N>() = terms.ByImage(depth).transpose();
  jacobian.bottomRightCorner<1, 3>() =
      terms.ByPoint(depth, tangents).transpose() * parameters_by_world;
  return jacobian;
}

// Calls visit(index, view, observation, point) for each observation.
template <typename Visit>
void ForObservations(const Scene& scene, const Executor& executor, const Visit& visit) {
  const std::vector<View> views = ViewsOf(scene.images, scene.lenses);
  executor.ForRanges(static_cast<int>(scene.points.size()), 256, [&](int begin, int end) {
    for (int index = begin; index < end; ++index) {
      const int first = scene.track_starts[index], last = scene.track_starts[index + 1];
      if (first == last) continue;
      const AnchoredPoint point = AnchoredPoint::FromWorld(
          scene.points[index], views[scene.observations[first].image].center);
      for (std::ptrdiff_t k = first; k < last; ++k) {
        visit(k, views[scene.observations[k].image], scene.observations[k], point);
      }
    }
  });
}

template <typename Residual>
void Evaluate(const Scene& scene, const Executor& executor, double* residuals, double* jacobians) {
  const auto evaluate = [&](std::ptrdiff_t k, const View& view, const Observation& observation,
                            const AnchoredPoint& point) {
    const ObservationTerms<Residual> terms(view, observation, point);
    ImageResidual residual;
    terms.EvaluateImage(residual);
    Eigen::Vector3d::Map(residuals + 3 * k) << residual.value,
        observation.depth_weight > 0 ? terms.EvaluateDepthPrior().value : 0;
    if (!jacobians) return;
    ObservationJacobian::Map(jacobians + ObservationJacobian::SizeAtCompileTime * k) =
        Jacobian<Residual>(view, observation, point);
  };
  ForObservations(scene, executor, evaluate);
}

}  // namespace

SolverSummary SolveScene(Objective objective, Scene& scene, const SolverOptions& options) {
  if (objective == Objective::kTurningBearings) return Solve<TurningBearing>(scene, options);
  return objective == Objective::kBearings ? Solve<Bearing>(scene, options)
                                           : Solve<Reprojection>(scene, options);
}

Linearization LinearizeScene(const Scene& scene, const Executor& executor) {
  SceneProblem<Reprojection> problem(scene, executor);
  const std::vector<Segment<8>> no_step(problem.pattern().size(), Segment<8>::Zero());
  if (!std::isfinite(problem.Try(no_step))) throw std::invalid_argument("the cost is not finite");
  problem.Accept();
  const BlockSystem<8>& system = problem.Linearize();
  const BlockSystem<8>& of_images = problem.system_of_images();
  std::vector<Segment<8>> gradient = of_images.gradient;
  for (size_t node = 0; node < gradient.size(); ++node) {
    for (int k = 0; k < 8; ++k) gradient[node][k] *= of_images.free[node] >> k & 1;
  }
  return {system, problem.node_of(), problem.rig(), std::move(gradient)};
}

void EvaluateScene(Objective objective, const Scene& scene, const Executor& executor,
                   double* residuals, double* jacobians) {
  if (objective == Objective::kBearings) {
    Evaluate<Bearing>(scene, executor, residuals, jacobians);
  } else {
    Evaluate<Reprojection>(scene, executor, residuals, jacobians);
  }
}

void ReprojectionErrors(const Scene& scene, const Executor& executor, double* whitened,
                        double* pixels) {
  const auto measure = [&](std::ptrdiff_t k, const View& view, const Observation& observation,
                           const AnchoredPoint& point) {
    ImageResidual residual;
    ObservationTerms<Reprojection>(view, observation, point).EvaluateImage(residual);
    const auto& [a, b, c] = observation.whitening;
    const double down = residual.value[1] / c, across = (residual.value[0] - b * down) / a;
    whitened[k] = std::sqrt(SquaredNorm(residual.value));
    pixels[k] = std::sqrt(across * across + down * down);
  };
  ForObservations(scene, executor, measure);
}

}  // namespace glomap_ext
