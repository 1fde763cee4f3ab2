#include "bindings/scene_input.h"

#include <optional>
#include <span>

#include "bindings/scene_output.h"
#include "problems/bearing_conversion.h"

namespace glomap_ext {
namespace {

void ReadMounts(nb::handle mounts, Scene& scene) {
  const std::int64_t count = std::ssize(scene.lenses), num_images = std::ssize(scene.images);
  const auto frames = Indices(mounts, "frames", {num_images}, num_images);
  const auto rotations = Field<double>(mounts, "cam_from_rig", {count, 3, 3});
  const auto centers = Field<double>(mounts, "centers", {count, 3});
  const auto plays = Field<double>(mounts, "plays", {num_images, 3});
  for (int i = 0; i < count; ++i)
    scene.mounts.push_back({rotations.Rotation(i), centers.Row<3>(i)});
  for (int i = 0; i < num_images; ++i) {
    Require(frames[i] <= i && frames[frames[i]] == frames[i], "frames",
            "must name the first image of each");
    scene.images[i].frame = static_cast<int>(frames[i]);
    if (frames[i] != i) scene.images[i].play = plays.Row<3>(i);
  }
}

void ReadState(nb::handle state, Scene& scene) {
  const auto centers = Field<double>(state, "centers", {kAny, 3});
  const auto lenses = Field<double>(state, "lenses", {kAny, Lens::kSize});
  const int num_images = centers.rows();
  const auto rotations = Field<double>(state, "cam_from_world", {num_images, 3, 3});
  const auto scales = Field<double>(state, "log_depth_scales", {num_images});
  const auto zooms = Field<double>(state, "log_zooms", {num_images});
  const auto lens_indices = Indices(state, "lens_indices", {num_images}, lenses.rows());
  const auto families = Indices(state, "families", {lenses.rows()}, Lens::kNumFamilies);
  const auto points = Field<double>(state, "points", {kAny, 3});
  for (int i = 0; i < num_images; ++i) {
    Require(std::abs(scales[i]) <= kMaxLog && std::abs(zooms[i]) <= kMaxLog, "a logarithm",
            "is too large");
    scene.images.push_back({rotations.Rotation(i), centers.Row<3>(i), scales[i], zooms[i],
                            static_cast<int>(lens_indices[i])});
  }
  for (int i = 0; i < lenses.rows(); ++i) {
    scene.lenses.push_back(ReadLens(lenses.Row<Lens::kSize>(i), families[i]));
  }
  if ((scene.has_shifts = !state.attr("shifts").is_none())) {
    const auto shifts = Field<double>(state, "shifts", {num_images, 2});
    for (int i = 0; i < num_images; ++i) scene.images[i].shift = shifts.Row<2>(i);
  }
  if (const nb::object mounts = state.attr("mounts"); !mounts.is_none()) ReadMounts(mounts, scene);
  if (!state.attr("extras").is_none()) {
    const auto extras = Field<double>(state, "extras", {kAny, 8});
    for (int i = 0; i < extras.rows(); ++i) scene.extras.push_back(extras.Row<8>(i));
  }
  scene.points.reserve(points.rows());
  for (int i = 0; i < points.rows(); ++i) scene.points.push_back(points.Row<3>(i));
}

// Of a column's rows, only those in use are checked.
template <typename T>
std::optional<Input<T>> OptionalColumn(nb::handle owner, const char* name, int rows, int width) {
  if (owner.attr(name).is_none()) return std::nullopt;
  return Input<T>(nb::object(owner.attr(name)), name, {rows, width}, Values::kUnchecked);
}

template <typename T>
Input<T> Column(nb::handle owner, const char* name, int rows, int width) {
  return Input<T>(nb::object(owner.attr(name)), name, {rows, width}, Values::kUnchecked);
}

// Indices of the type T are read in place. Others are checked first, since narrowing would wrap.
template <typename T>
std::optional<Input<T>> OptionalIndices(nb::handle owner, const char* name,
                                        std::initializer_list<std::int64_t> shape) {
  const nb::object indices = owner.attr(name);
  if (indices.is_none()) return std::nullopt;
  if (!nb::isinstance<nb::ndarray<const T>>(indices)) {
    Indices(owner, name, shape, std::int64_t{std::numeric_limits<T>::max()} + 1);
  }
  return Field<T>(owner, name, shape);
}

void Check(const Observation& observation) {
  const auto require_finite = [](const char* name, auto... values) {
    Require(((std::abs(values) <= kMaxMagnitude) && ...), name, "must be finite and at most 1e18");
  };
  const auto& [a, b, c] = observation.whitening;
  require_finite("xy", observation.xy.x(), observation.xy.y());
  require_finite("whitening", a, b, c);
  require_finite("shutter_shift", observation.shutter_shift[0], observation.shutter_shift[1]);
  require_finite("depth", observation.log_depth, observation.depth_weight);
  Require(a > 0 && c > 0, "whitening", "must have a positive diagonal");
  Require(std::abs(observation.log_depth) <= kMaxLog && observation.depth_weight >= 0, "depth",
          "needs a moderate logarithm and a weight that is not negative");
}

void ReadObservations(nb::handle source, bool as_bearings, const Executor& executor, Scene& scene) {
  const auto images = OptionalIndices<std::int32_t>(source, "images", {kAny});
  Require(images.has_value(), "images", "must be a numeric array");
  const int height = images->rows();
  const auto rows = OptionalIndices<std::int32_t>(source, "rows", {kAny});
  const int count = rows ? rows->rows() : height;
  scene.track_starts = Starts(source, "track_starts", std::ssize(scene.points), count);
  const auto xy = Column<double>(source, "xy", height, 2);
  const auto whitening = Column<float>(source, "whitening", height, 3);
  const auto shift = OptionalColumn<float>(source, "shutter_shift", height, 2);
  const auto depth = OptionalColumn<float>(source, "depth", height, 2);
  const auto losses = OptionalIndices<std::uint8_t>(source, "loss_indices", {count, 2});
  if (losses && count > 0) {
    scene.max_loss_index =
        Eigen::ArrayX<std::uint8_t>::Map(losses->data(), losses->size()).maxCoeff();
  }
  std::optional<BearingConversion> to_bearing;
  const double sigma = Scalar<double>(source, "bearing_sigma");
  Require(sigma >= 0 && sigma <= kMaxMagnitude, "bearing_sigma", "is out of range");
  if (as_bearings) to_bearing.emplace(scene, sigma);

  const nb::gil_scoped_release release;
  scene.observations.resize(count);
  executor.ForRanges(count, 4096, [&](int begin, int end) {
    for (size_t k = begin; k < static_cast<size_t>(end); ++k) {
      const std::int64_t row = rows ? (*rows)[k] : static_cast<std::int64_t>(k);
      Require(row >= 0 && row < height, "rows", "is out of range");
#ifdef __GNUC__
      // A track's rows lie far apart, one in each image.
      if (constexpr size_t kAhead = 16; rows && k + kAhead < static_cast<size_t>(end)) {
        const std::int64_t next = std::clamp((*rows)[k + kAhead], 0, height - 1);
        __builtin_prefetch(images->data() + next);
        __builtin_prefetch(xy.data() + 2 * next);
        __builtin_prefetch(whitening.data() + 3 * next);
        if (shift) __builtin_prefetch(shift->data() + 2 * next);
      }
#endif
      Observation& observation = scene.observations[k];
      observation.image = (*images)[row];
      Require(observation.image >= 0 && observation.image < std::ssize(scene.images), "images",
              "is out of range");
      observation.xy = xy.Row<2>(row);
      observation.z = 1;
      std::copy_n(whitening.data() + 3 * row, 3, observation.whitening.begin());
      for (int axis = 0; axis < 2; ++axis) {
        observation.shutter_shift[axis] = shift ? (*shift)[2 * row + axis] : 0;
      }
      observation.log_depth = depth ? (*depth)[2 * row] : 0;
      observation.depth_weight = depth ? (*depth)[2 * row + 1] : 0;
      observation.loss = losses ? (*losses)[2 * k] : 0;
      observation.depth_loss = losses ? (*losses)[2 * k + 1] : 0;
      Check(observation);
      if (to_bearing) (*to_bearing)(observation);
    }
  });
}

Factors ReadFactors(nb::handle priors, const Scene& scene) {
  const auto nodes = Indices(priors, "nodes", {kAny, kAny}, scene.NumNodes(), -1);
  const auto weights = Field<double>(priors, "weights", {nodes.rows()});
  const Loss loss = ReadLosses(nb::make_tuple(priors.attr("loss")))[0];
  Require(nodes.size() < std::numeric_limits<int>::max() / 4, "nodes", "is too long");
  Factors factors = {nodes.columns(), {nodes.data(), nodes.data() + nodes.size()}, {}};
  for (int k = 0; k < nodes.rows(); ++k) {
    Require(weights[k] >= 0, "weights", "must not be negative");
    factors.losses.push_back({loss.kind, loss.scale, loss.weight * weights[k]});
  }
  return factors;
}

bool EvaluateFactors(nb::handle state, nb::handle problem, const Scene& scene,
                     const Cameras& cameras, std::vector<FactorValues>& values) {
  const nb::gil_scoped_acquire gil;
  const nb::object trial = state.attr("updated")(CamerasToPython(scene, cameras));
  const nb::object priors = problem.attr("priors");
  values.resize(scene.factors.size());
  for (size_t k = 0; k < values.size(); ++k) {
    const Factors& factors = scene.factors[k];
    if (factors.size() == 0) continue;
    const nb::object both = priors[k].attr("evaluate")(trial);
    const Input<double> residuals(nb::object(both[0]), "residuals", {factors.size(), kAny},
                                  Values::kUnchecked);
    const Input<double> jacobians(nb::object(both[1]), "jacobians",
                                  {factors.size(), factors.arity, residuals.columns(), 8},
                                  Values::kUnchecked);
    if (!jacobians.IsInRange()) return false;
    values[k].rows = residuals.columns();
    values[k].residuals.assign(residuals.data(), residuals.data() + residuals.size());
    values[k].jacobians.assign(jacobians.data(), jacobians.data() + jacobians.size());
  }
  return true;
}

}  // namespace

Lens ReadLens(const Lens::Parameters& parameters, std::int64_t family) {
  Require(parameters.head<2>().cwiseAbs().maxCoeff() <= kMaxLog, "a logarithm", "is too large");
  return {parameters, static_cast<Lens::Family>(family)};
}

Scene ReadScene(nb::handle state, nb::handle observations, bool as_bearings,
                const Executor& executor) {
  Scene scene;
  ReadState(state, scene);
  ReadObservations(observations, as_bearings, executor, scene);
  return scene;
}

void SetMaxDistance(double max_distance, Scene& scene) {
  Require(max_distance > 1e-15 && max_distance <= 1e15, "max_distance", "is out of range");
  scene.max_distance = max_distance;
}

void ReadProblem(nb::handle state, nb::handle problem, Scene& scene) {
  const auto images = Indices(problem, "free_images", {std::ssize(scene.images)}, 256);
  scene.free.assign(images.data(), images.data() + images.rows());
  const auto lenses = Indices(problem, "free_lenses", {std::ssize(scene.lenses)}, 1 << Lens::kSize);
  for (const std::int64_t mask : std::span(lenses.data(), lenses.rows())) {
    for (int block = 0; block < Lens::kBlocks; ++block) {
      scene.free.push_back(static_cast<FreeMask>(mask >> 8 * block));
    }
  }
  if (scene.has_shifts && !problem.attr("free_shifts").is_none()) {
    const auto shifts = Indices(problem, "free_shifts", {images.rows()}, 2);
    for (int i = 0; i < shifts.rows(); ++i) scene.free.push_back(shifts[i] ? 3 : 0);
  }
  scene.free.resize(scene.NumNodes(), 0);
  if (!scene.mounts.empty() && !problem.attr("free_mounts").is_none()) {
    const auto mounts = Indices(problem, "free_mounts", {lenses.rows()}, 256);
    for (int i = 0; i < mounts.rows(); ++i) {
      scene.free[scene.FirstMountNode() + i] = static_cast<FreeMask>(mounts[i] & Image::kPose);
    }
  }
  if (!scene.extras.empty() && !problem.attr("free_extras").is_none()) {
    const auto extras = Indices(problem, "free_extras", {std::ssize(scene.extras)}, 256);
    std::copy_n(extras.data(), extras.size(), scene.free.begin() + scene.FirstExtraNode());
  }
  scene.play_weight = Scalar<double>(problem, "play_weight");
  Require(scene.play_weight >= 0 && scene.play_weight <= kMaxMagnitude, "play_weight",
          "is out of range");
  const nb::object points_fixed = problem.attr("points_fixed");
  scene.points_fixed = static_cast<bool>(nb::bool_(nb::handle(points_fixed)));
  SetMaxDistance(Scalar<double>(problem, "max_distance"), scene);
  scene.losses = ReadLosses(problem.attr("losses"));
  Require(scene.observations.empty() || scene.max_loss_index < std::ssize(scene.losses),
          "loss_indices", "is out of range");
  for (const nb::handle priors : problem.attr("priors")) {
    scene.factors.push_back(ReadFactors(priors, scene));
  }
  scene.evaluate_factors = std::bind_front(EvaluateFactors, state, problem);
}

}  // namespace glomap_ext
