#include <optional>

#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "problems/chain.h"
#include "problems/scene_solver.h"
#include "problems/triangulation.h"

namespace glomap_ext {
namespace {

void ReadState(nb::handle state, Scene& scene) {
  const auto centers = Field<double>(state, "centers", {kAny, 3});
  const auto lenses = Field<double>(state, "lenses", {kAny, 8});
  const int num_images = centers.rows();
  const auto rotations = Field<double>(state, "cam_from_world", {num_images, 3, 3});
  const auto scales = Field<double>(state, "log_depth_scales", {num_images});
  const auto zooms = Field<double>(state, "log_zooms", {num_images});
  const auto lens_indices = Indices(state, "lens_indices", {num_images}, lenses.rows());
  const auto fisheye = Indices(state, "fisheye", {lenses.rows()}, 2);
  const auto points = Field<double>(state, "points", {kAny, 3});
  for (int i = 0; i < num_images; ++i) {
    Require(std::abs(scales[i]) <= kMaxLog && std::abs(zooms[i]) <= kMaxLog, "a logarithm",
            "is too large");
    scene.images.push_back({rotations.Rotation(i), centers.Row<3>(i), scales[i], zooms[i],
                            static_cast<int>(lens_indices[i])});
  }
  for (int i = 0; i < lenses.rows(); ++i) {
    Require(lenses.Row<8>(i).head<2>().cwiseAbs().maxCoeff() <= kMaxLog, "a logarithm",
            "is too large");
    scene.lenses.push_back({lenses.Row<8>(i), fisheye[i] != 0});
  }
  scene.points.reserve(points.rows());
  for (int i = 0; i < points.rows(); ++i) scene.points.push_back(points.Row<3>(i));
}

template <typename T>
std::optional<Input<T>> OptionalField(nb::handle owner, const char* name,
                                      std::initializer_list<std::int64_t> shape) {
  if (owner.attr(name).is_none()) return std::nullopt;
  return Field<T>(owner, name, shape);
}

// Bytes are read in place. Anything wider is checked first, since narrowing would wrap it.
std::optional<Input<std::uint8_t>> ReadLossIndices(nb::handle source, int count) {
  const nb::object indices = source.attr("loss_indices");
  if (!indices.is_none() && !nb::isinstance<nb::ndarray<const std::uint8_t>>(indices)) {
    Indices(source, "loss_indices", {count, 2}, 256);
  }
  return OptionalField<std::uint8_t>(source, "loss_indices", {count, 2});
}

void ReadObservations(nb::handle source, Scene& scene) {
  const auto images = Field<std::int64_t>(source, "images", {kAny});
  const int count = images.rows();
  scene.track_starts = Starts(source, "track_starts", std::ssize(scene.points), count);
  const auto xy = Field<double>(source, "xy", {count, 2});
  const auto whitening = Field<float>(source, "whitening", {count, 3});
  const auto shift = OptionalField<float>(source, "shutter_shift", {count, 2});
  const auto depth = OptionalField<float>(source, "depth", {count, 2});
  const auto losses = ReadLossIndices(source, count);
  scene.observations.resize(count);
  for (size_t k = 0; k < scene.observations.size(); ++k) {
    Require(images[k] >= 0 && images[k] < std::ssize(scene.images), "images", "is out of range");
    Observation& observation = scene.observations[k];
    observation = {xy.Row<2>(k),
                   {whitening[3 * k], whitening[3 * k + 1], whitening[3 * k + 2]},
                   {0, 0},
                   0,
                   0,
                   static_cast<int>(images[k]),
                   0,
                   0};
    Require(observation.whitening[0] > 0 && observation.whitening[2] > 0, "whitening",
            "must have a positive diagonal");
    if (shift) observation.shutter_shift = {(*shift)[2 * k], (*shift)[2 * k + 1]};
    if (depth) {
      observation.log_depth = (*depth)[2 * k];
      observation.depth_weight = (*depth)[2 * k + 1];
      Require(std::abs(observation.log_depth) <= kMaxLog && observation.depth_weight >= 0, "depth",
              "needs a moderate logarithm and a weight that is not negative");
    }
    if (losses) {
      observation.loss = (*losses)[2 * k];
      observation.depth_loss = (*losses)[2 * k + 1];
    }
  }
}

void ReadPriors(nb::handle priors, Scene& scene) {
  const auto nodes = Indices(priors, "nodes", {kAny, 3}, std::ssize(scene.free), -1);
  const auto coefficients = Field<double>(priors, "coefficients", {nodes.rows(), 3});
  const auto parameters = Indices(priors, "parameters", {nodes.rows()}, 8);
  const auto targets = Field<double>(priors, "targets", {nodes.rows()});
  const auto weights = Field<double>(priors, "weights", {nodes.rows()});
  const Loss loss = ReadLosses(nb::make_tuple(priors.attr("loss")))[0];
  for (int k = 0; k < nodes.rows(); ++k) {
    LinearPrior prior = {{}, {}, static_cast<int>(parameters[k]), targets[k], loss};
    Require(weights[k] >= 0, "weights", "must not be negative");
    prior.loss.weight *= weights[k];
    const bool on_rotation =
        prior.parameter >= Image::kRotation && prior.parameter < Image::kLogZoom;
    for (int i = 0; i < 3; ++i) {
      prior.nodes[i] = static_cast<int>(nodes[3 * k + i]);
      prior.coefficients[i] = coefficients[3 * k + i];
      const bool on_image = prior.nodes[i] >= 0 && prior.nodes[i] < std::ssize(scene.images);
      Require(!(on_image && on_rotation), "a prior", "cannot be on a rotation");
    }
    scene.priors.push_back(prior);
  }
}

Scene ReadScene(nb::handle state, nb::handle observations) {
  Scene scene;
  ReadState(state, scene);
  ReadObservations(observations, scene);
  return scene;
}

void SetMaxDistance(double max_distance, Scene& scene) {
  Require(max_distance > 1e-15 && max_distance <= 1e15, "max_distance", "is out of range");
  scene.max_distance = max_distance;
}

void ReadProblem(nb::handle problem, Scene& scene) {
  for (const auto& [name, count] : {std::pair("free_images", std::ssize(scene.images)),
                                    std::pair("free_lenses", std::ssize(scene.lenses))}) {
    const auto masks = Indices(problem, name, {count}, 256);
    scene.free.insert(scene.free.end(), masks.data(), masks.data() + count);
  }
  const nb::object points_fixed = problem.attr("points_fixed");
  scene.points_fixed = static_cast<bool>(nb::bool_(nb::handle(points_fixed)));
  SetMaxDistance(Scalar<double>(problem, "max_distance"), scene);
  scene.losses = ReadLosses(problem.attr("losses"));
  for (const Observation& observation : scene.observations) {
    Require(std::max(observation.loss, observation.depth_loss) < scene.losses.size(),
            "loss_indices", "is out of range");
  }
  for (const nb::handle priors : problem.attr("priors")) ReadPriors(priors, scene);
}

nb::object PointsToPython(const Scene& scene) {
  Output<double> points({scene.points.size(), 3});
  for (size_t k = 0; k < scene.points.size(); ++k) points.Set(k, scene.points[k]);
  return points.ToPython();
}

nb::dict StateToPython(const Scene& scene) {
  const size_t count = scene.images.size();
  Output<double> rotations({count, 3, 3}), centers({count, 3}), scales({count}), zooms({count});
  for (size_t i = 0; i < count; ++i) {
    rotations.Set(i, scene.images[i].cam_from_world);
    centers.Set(i, scene.images[i].center);
    scales.data()[i] = scene.images[i].log_depth_scale;
    zooms.data()[i] = scene.images[i].log_zoom;
  }
  Output<double> lenses({scene.lenses.size(), 8});
  for (size_t i = 0; i < scene.lenses.size(); ++i) lenses.Set(i, scene.lenses[i].parameters);
  nb::dict fields;
  fields["cam_from_world"] = rotations.ToPython();
  fields["centers"] = centers.ToPython();
  fields["log_depth_scales"] = scales.ToPython();
  fields["log_zooms"] = zooms.ToPython();
  fields["lenses"] = lenses.ToPython();
  fields["points"] = PointsToPython(scene);
  return fields;
}

Objective ObjectiveOf(bool bearings) {
  return bearings ? Objective::kBearings : Objective::kReprojection;
}

nb::tuple Solve(nb::handle state, nb::handle problem, bool bearings, nb::handle solver_options,
                bool with_covariance) {
  Scene scene = ReadScene(state, problem.attr("observations"));
  ReadProblem(problem, scene);
  const SolverOptions options = ReadSolverOptions(solver_options);
  std::vector<Block<8>> covariances;
  SolverSummary summary;
  {
    const nb::gil_scoped_release release;
    summary =
        SolveScene(ObjectiveOf(bearings), scene, options, with_covariance ? &covariances : nullptr);
  }
  Output<double> covariance({covariances.size(), 8, 8});
  for (size_t i = 0; i < covariances.size(); ++i) covariance.Set(i, covariances[i]);
  return nb::make_tuple(StateToPython(scene), ToPython(summary), covariance.ToPython());
}

nb::tuple Evaluate(nb::handle state, nb::handle observations, bool bearings, bool with_jacobians,
                   int threads) {
  const Scene scene = ReadScene(state, observations);
  const Executor executor = MakeExecutor(threads);
  const size_t count = scene.observations.size();
  Output<double> residuals({count, 3}), jacobians({with_jacobians ? count : 0, 3, 19});
  {
    const nb::gil_scoped_release release;
    EvaluateScene(ObjectiveOf(bearings), scene, executor, residuals.data(),
                  with_jacobians ? jacobians.data() : nullptr);
  }
  return nb::make_tuple(residuals.ToPython(), jacobians.ToPython());
}

nb::object TriangulateTracks(nb::handle state, nb::handle observations, double max_error,
                             double max_distance, int threads) {
  Scene scene = ReadScene(state, observations);
  SetMaxDistance(max_distance, scene);
  Require(max_error > 0 && max_error < 1e18, "max_error", "must be positive and finite");
  const Executor executor = MakeExecutor(threads);
  {
    const nb::gil_scoped_release release;
    Triangulate(scene, max_error, executor);
  }
  return PointsToPython(scene);
}

nb::dict Chain(nb::handle state, nb::handle observations, nb::handle image_order,
               nb::handle image_parents, int threads) {
  Scene scene = ReadScene(state, observations);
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
  const Executor executor = MakeExecutor(threads);
  {
    const nb::gil_scoped_release release;
    ChainImages(scene, std::vector<int>(order.data(), order.data() + count),
                std::vector<int>(parents.data(), parents.data() + count), executor);
  }
  return StateToPython(scene);
}

}  // namespace

void BindScene(nb::module_& module) {
  module.def("solve_scene", &Solve);
  module.def("evaluate_scene", &Evaluate);
  module.def("chain_images", &Chain);
  module.def("triangulate", &TriangulateTracks);
}

}  // namespace glomap_ext
