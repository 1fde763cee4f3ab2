#pragma once

#include <algorithm>
#include <limits>
#include <numeric>
#include <optional>
#include <span>
#include <vector>

#include "geometry/anchored_point.h"
#include "geometry/rotation.h"
#include "problems/limits.h"
#include "problems/observation_terms.h"
#include "problems/point_system.h"
#include "problems/rare_nodes.h"
#include "problems/retraction.h"
#include "problems/rig_coupling.h"
#include "problems/scene.h"
#include "solver/levenberg_marquardt.h"
#include "solver/schur_accumulator.h"
#include "solver/schur_layout.h"

namespace glomap_ext {

// Cameras and points under one kind of image residual. The Schur complement gives the cameras'
// step. Each point then travels with its anchor image and is optimised anew, which follows the
// large bends of a long path far better than linear back-substitution does.
template <typename Residual>
class SceneProblem : public LeastSquaresProblem<Residual::kBlockSize> {
 public:
  static constexpr int N = Residual::kBlockSize;

  SceneProblem(const Scene& scene, const Executor& executor)
      : scene_(scene),
        executor_(executor),
        num_images_(static_cast<int>(scene.images.size())),
        min_inverse_distance_(1 / scene.max_distance),
        system_(LayOut()),
        accumulators_(executor.threads) {
    static_cast<Cameras&>(current_) = scene;
    if (!scene.mounts.empty()) rig_.emplace(scene, node_of_, system_);
    current_.points.reserve(order_.size());
    for (const int point : order_) {
      const Eigen::Vector3d& anchor = scene.images[Track(point).front().image].center;
      AnchoredPoint anchored = AnchoredPoint::FromWorld(scene.points[point], anchor);
      if (!scene.points_fixed) {
        anchored.inverse_distance = std::max(anchored.inverse_distance, min_inverse_distance_);
      }
      current_.points.push_back(anchored);
    }
  }

  const BlockPattern& pattern() const { return rig_ ? rig_->pattern() : system_.pattern; }

  const std::vector<int>& node_of() const { return node_of_; }

  const std::optional<RigCoupling<N>>& rig() const { return rig_; }

  // The last linearisation by the pose of each image, before any rig ties them together.
  const BlockSystem<N>& system_of_images() const { return system_; }

  void WriteTo(Scene& scene) const {
    static_cast<Cameras&>(scene) = current_;
    if (scene.points_fixed) return;
    for (size_t k = 0; k < order_.size(); ++k) {
      scene.points[order_[k]] = current_.points[k].ToWorld();
    }
  }

  const BlockSystem<N>& Linearize() override {
    if (pattern().size() == 0) return system_;
    system_.SetZero();
    weights_.resize(scene_.observations.size());
    executor_.ForThenCommit(
        static_cast<int>(chunks_.size()),
        [&](int index, int worker) {
          accumulators_[worker].Begin(chunks_[index], system_);
          for (int k = chunks_[index].begin; k < chunks_[index].end; ++k) {
            LinearizePoint(k, chunks_[index].NodesOf(k), accumulators_[worker]);
          }
        },
        [&](int index, int worker) { accumulators_[worker].Commit(chunks_[index], system_); });
    for (size_t k = 0; k < current_.factors.size(); ++k) {
      LinearizeFactors(scene_.factors[k], current_.factors[k], node_of_, system_);
    }
    return rig_ ? rig_->Project(system_, current_.images, current_.mounts) : system_;
  }

  double Try(const std::vector<Segment<N>>& step) override {
    if (!MoveCameras(step) ||
        (!scene_.factors.empty() && !scene_.evaluate_factors(scene_, trial_, trial_.factors))) {
      return std::numeric_limits<double>::infinity();
    }
    trial_.points.resize(order_.size());
    constexpr int kGrain = 32;
    std::vector<double> costs(order_.size() / kGrain + 1, 0);
    executor_.ForRanges(static_cast<int>(order_.size()), kGrain, [&](int begin, int end) {
      double sum = 0;
      for (int k = begin; k < end; ++k) sum += MovePoint(k);
      costs[begin / kGrain] = sum;
    });
    double cost = std::accumulate(costs.begin(), costs.end(), 0.0);
    for (size_t k = 0; k < trial_.factors.size(); ++k) {
      cost += FactorCost(scene_.factors[k], trial_.factors[k]);
    }
    return rig_ ? cost + rig_->PlayCost(trial_.images) : cost;
  }

  // Bending suits an open chain, but opens its loops.
  bool SwitchRetraction() override {
    if (N < 8 || rig_ || scene_.points_fixed) return false;
    bends_ = !bends_;
    return true;
  }

  void Accept() override { std::swap(current_, trial_); }

 private:
  struct State : Cameras {
    std::vector<FactorValues> factors;
    std::vector<View> views;
    std::vector<AnchoredPoint> points;  // in `order_`
  };

  int NodeOfLens(int lens, int block = 0) const {
    return node_of_[num_images_ + Lens::kBlocks * lens + block];
  }

  int NodeOfShift(int image) const {
    return scene_.has_shifts ? node_of_[scene_.FirstShiftNode() + image] : -1;
  }

  ObservationNodes NodesOf(int image) const {
    const int lens = scene_.images[image].lens;
    return {node_of_[image], NodeOfLens(lens, 0), NodeOfLens(lens, 1), NodeOfLens(lens, 2),
            NodeOfShift(image)};
  }

  std::span<const Observation> Track(int point) const {
    const Observation* const all = scene_.observations.data();
    return {all + scene_.track_starts[point], all + scene_.track_starts[point + 1]};
  }

  // Points are visited in another order than they are stored in.
  void PrefetchAfter([[maybe_unused]] size_t k) const {
#ifdef __GNUC__
    if (k + 3 >= order_.size()) return;
    __builtin_prefetch(&scene_.track_starts[order_[k + 3]]);
    for (const Observation& observation : Track(order_[k + 1])) __builtin_prefetch(&observation);
#endif
  }

  // Numbers the free nodes and sorts the points so that neighbours share cameras.
  BlockSystem<N> LayOut() {
    std::vector<FreeMask> free;
    int first_lens_node = 0;
    const std::vector<FreeMask> moving = MovingParameters(scene_);
    for (int index = 0; index < static_cast<int>(moving.size()); ++index) {
      const bool is_optics = index >= num_images_ && index < scene_.FirstMountNode();
      const bool is_used = !is_optics || Residual::kHasLens;
      const auto mask = static_cast<FreeMask>(is_used ? moving[index] & ((1 << N) - 1) : 0);
      node_of_.push_back(mask ? static_cast<int>(free.size()) : -1);
      if (mask) free.push_back(mask);
      if (index < num_images_) first_lens_node = static_cast<int>(free.size());
      const bool is_first_block =
          index < scene_.FirstShiftNode() && (index - num_images_) % Lens::kBlocks == 0;
      has_rare_nodes_ |= mask && is_optics && !is_first_block;
    }
    for (int point = 0; point < static_cast<int>(scene_.points.size()); ++point) {
      if (!Track(point).empty()) order_.push_back(point);
    }
    const auto by_anchor = [&](int a, int b) { return Track(a)[0].image < Track(b)[0].image; };
    if (!std::is_sorted(order_.begin(), order_.end(), by_anchor)) {
      std::stable_sort(order_.begin(), order_.end(), by_anchor);
    }
    const auto list_nodes = [&](int k, std::vector<int>& nodes) {
      PrefetchAfter(k);
      int last_lens = -1;
      for (const Observation& observation : Track(order_[k])) {
        if (node_of_[observation.image] >= 0) nodes.push_back(node_of_[observation.image]);
      }
      for (const Observation& observation : Track(order_[k])) {
        const int lens = scene_.images[observation.image].lens;
        for (int block = 0; block < Lens::kBlocks && lens != last_lens; ++block) {
          if (NodeOfLens(lens, block) >= 0) nodes.push_back(NodeOfLens(lens, block));
        }
        if (NodeOfShift(observation.image) >= 0) nodes.push_back(NodeOfShift(observation.image));
        last_lens = lens;
        if (scene_.lenses.size() == 1 && !scene_.has_shifts) break;
      }
    };
    std::vector<int> sizes(free.empty() ? 0 : order_.size());
    for (size_t k = 0; k < sizes.size(); ++k) sizes[k] = static_cast<int>(Track(order_[k]).size());
    std::vector<std::vector<int>> neighbours(free.size());
    for (const Factors& factors : scene_.factors) {
      for (int term = 0; term < factors.size(); ++term) {
        ForBlocksOf(factors, term, node_of_,
                    [&](int, int row, int, int column) { neighbours[column].push_back(row); });
      }
    }
    SchurLayout layout = LayOutSchur(sizes, list_nodes, std::move(neighbours), scene_.points_fixed,
                                     first_lens_node, executor_);
    chunks_ = std::move(layout.chunks);
    return {std::move(layout.pattern), std::move(free)};
  }

  [[gnu::flatten]] void LinearizePoint(int k, std::span<const int> nodes,
                                       SchurAccumulator<N>& accumulator) {
    PrefetchAfter(k);
    const AnchoredPoint& point = current_.points[k];
    const Eigen::Matrix<double, 3, 2> tangents = point.Tangents();
    PointSystem own;
    for (const Observation& observation : Track(order_[k])) {
      const ObservationTerms<Residual> terms(current_.views[observation.image], observation, point);
      const int node = node_of_[observation.image];
      ImageResidual residual;
      terms.EvaluateImage(residual);
      const double weight = scene_.losses[observation.loss](SquaredNorm(residual.value)).slope;
      weights_[&observation - scene_.observations.data()] = static_cast<float>(weight);
      if (residual.in_front) {
        const double root = std::sqrt(weight);
        const Eigen::Vector2d value(root * residual.value[0], root * residual.value[1]);
        for (double& entry : std::span(residual.d_point.data(), 6)) entry *= root;
        if constexpr (Residual::kHasLens) residual.d_lens *= root;
        const Eigen::Matrix<double, 3, 2> d_point =
            terms.template ByPoint<2>(residual.d_point, tangents);
        const Eigen::Matrix<double, N, 2> d_image = terms.ByImage(residual);
        own.Add<2>(d_point, value, 1);
        if (node >= 0) accumulator.template Add<2>(node, d_image, d_point, value);
        if constexpr (Residual::kHasLens) {
          const int lens_node = NodeOfLens(current_.images[observation.image].lens);
          if (lens_node >= 0) {
            const Eigen::Matrix<double, N, 2>& d_lens = residual.d_lens;
            accumulator.template Add<2>(lens_node, d_lens, d_point, value);
            if (node >= 0) accumulator.template AddCross<2>(lens_node, d_lens, node, d_image);
          }
          if (has_rare_nodes_) [[unlikely]] {
            LinearizeRareNodes(current_.views[observation.image], observation, point,
                               scene_.losses[observation.loss], NodesOf(observation.image),
                               accumulator);
          }
        }
      }
      if (observation.depth_weight > 0) {
        const DepthResidual depth = terms.EvaluateDepthPrior();
        const double root =
            std::sqrt(scene_.losses[observation.depth_loss](depth.value * depth.value).slope);
        const Segment<1> value(root * depth.value);
        const Eigen::Vector3d d_point = root * terms.ByPoint(depth, tangents);
        own.Add<1>(d_point, value, 1);
        if (node >= 0)
          accumulator.template Add<1>(node, root * terms.ByImage(depth), d_point, value);
      }
    }
    if (scene_.points_fixed) return;
    Eigen::Matrix3d root = own.InverseRoot(point.inverse_distance);
    if (point.inverse_distance <= min_inverse_distance_) root.col(2).setZero();
    accumulator.Eliminate(nodes, root, own.gradient);
  }

  // False if the step leaves the valid range. The cost alone would not tell: to a camera full of
  // NaNs every point is behind it, at a finite cost.
  bool MoveCameras(const std::vector<Segment<N>>& step) {
    if (!std::all_of(step.begin(), step.end(), InRange<Segment<N>>)) return false;
    static_cast<Cameras&>(trial_) = current_;
    if constexpr (Residual::kHasLens) {
      for (int lens = 0; lens < static_cast<int>(trial_.lenses.size()); ++lens) {
        Lens::Parameters& parameters = trial_.lenses[lens].parameters;
        for (int block = 0; block < Lens::kBlocks; ++block) {
          const int node = NodeOfLens(lens, block);
          if (node >= 0) parameters.segment<8>(8 * block) += step[node];
        }
        for (const int k : {Lens::kLogFocal, Lens::kLogAspect})
          parameters[k] = ClampLog(parameters[k]);
        if (!InRange(parameters)) return false;
      }
    }
    for (int index = 0; index < num_images_; ++index) {
      Image& image = trial_.images[index];
      if (node_of_[index] >= 0) {
        const Segment<N>& change = step[node_of_[index]];
        image.center += change.template segment<3>(Image::kCenter);
        if (!InRange(image.center)) return false;
        image.log_depth_scale = ClampLog(image.log_depth_scale + change[Image::kLogDepthScale]);
        if constexpr (N == 8) {
          image.cam_from_world = RotationFromVector(change.template segment<3>(Image::kRotation)) *
                                 image.cam_from_world;
          image.log_zoom = ClampLog(image.log_zoom + change[Image::kLogZoom]);
        }
      }
      if (NodeOfShift(index) >= 0) image.shift += step[NodeOfShift(index)].template head<2>();
      if (!InRange(image.shift)) return false;
    }
    if (bends_) {
      BendAlongLinks(current_.images, trial_.images, [&](size_t index) {
        const int node = node_of_[index];
        return node >= 0 && (system_.free[node] & Image::kFreeCenter) == Image::kFreeCenter;
      });
    }
    for (int index = 0; index < std::ssize(trial_.extras); ++index) {
      const int node = node_of_[scene_.FirstExtraNode() + index];
      if (node >= 0) trial_.extras[index].template head<N>() += step[node];
    }
    if (rig_ && !rig_->Move(step, current_.images, trial_.images, trial_.mounts)) return false;
    trial_.views = ViewsOf(trial_.images, trial_.lenses);
    return true;
  }

  // Without `kDerivatives`, only the cost is set. `weights`, if any, replace those of the losses.
  template <bool kDerivatives = true>
  [[gnu::flatten]] PointSystem EvaluatePoint(std::span<const Observation> track,
                                             const AnchoredPoint& point,
                                             const float* weights = nullptr) const {
    const Eigen::Matrix<double, 3, 2> tangents = point.Tangents();
    PointSystem own;
    CostSum image_cost, depth_cost;
    for (const Observation& observation : track) {
      const ObservationTerms<Residual> terms(trial_.views[observation.image], observation, point);
      ImageResidual residual;
      terms.EvaluateImage(residual);
      const double slope =
          image_cost.Add(scene_.losses[observation.loss], SquaredNorm(residual.value));
      if (kDerivatives && residual.in_front) {
        const double weight = weights ? weights[&observation - track.data()] : slope;
        own.Add<2>(terms.template ByPoint<2>(residual.d_point, tangents), residual.value, weight);
      }
      if (observation.depth_weight > 0) {
        const DepthResidual depth = terms.EvaluateDepthPrior();
        const double weight =
            depth_cost.Add(scene_.losses[observation.depth_loss], depth.value * depth.value);
        if (kDerivatives)
          own.Add<1>(terms.ByPoint(depth, tangents), Segment<1>(depth.value), weight);
      }
    }
    own.cost = image_cost.Total() + depth_cost.Total();
    return own;
  }

  // Sets point k of the trial state, and returns its cost.
  double MovePoint(int k) {
    constexpr int kMaxIterations = 5;
    // The first step is all but exact, so further ones are taken only if they promise much.
    constexpr double kFirstTolerance = 1e-7, kLaterTolerance = 1e-2;
    PrefetchAfter(k);
    const std::span<const Observation> track = Track(order_[k]);
    AnchoredPoint& point = trial_.points[k] = current_.points[k];
    if (scene_.points_fixed) return EvaluatePoint<false>(track, point).cost;

    const Image &before = current_.images[track[0].image], &after = trial_.images[track[0].image];
    point.anchor = after.center;
    point.direction = after.cam_from_world.transpose() * (before.cam_from_world * point.direction);
    point.inverse_distance =
        std::max(min_inverse_distance_,
                 point.inverse_distance / GrowthOfBaselines(track, current_.images, trial_.images));
    // The cameras' step counts on the point's, which has the same weights. New ones would take the
    // misfit that it is about to mend for that of outliers.
    PointSystem own = EvaluatePoint(
        track, point, weights_.empty() ? nullptr : &weights_[scene_.track_starts[order_[k]]]);
    double step_length = 1;
    for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
      const Eigen::Matrix3d root = own.InverseRoot(point.inverse_distance);
      Eigen::Vector3d whitened_step = -root.transpose() * own.gradient;
      const double room = min_inverse_distance_ - point.inverse_distance;
      const bool hits_bound = root(2, 2) > 0 && root(2, 2) * whitened_step.z() < room;
      if (hits_bound) whitened_step.z() = room / root(2, 2);
      const double tolerance = iteration == 0 ? kFirstTolerance : kLaterTolerance;
      const double promise = 0.5 * whitened_step.squaredNorm();
      if (promise <= tolerance * own.cost) break;
      const bool is_last = promise <= kLaterTolerance * own.cost;
      AnchoredPoint moved = point.Moved(step_length * root * whitened_step, min_inverse_distance_);
      if (hits_bound && step_length == 1) moved.inverse_distance = min_inverse_distance_;
      const PointSystem candidate =
          is_last ? EvaluatePoint<false>(track, moved) : EvaluatePoint(track, moved);
      if (candidate.cost < own.cost && moved.IsFinite()) {
        point = moved;
        own = candidate;
      } else {
        step_length *= 0.3;
      }
      if (is_last) break;
    }
    return own.cost;
  }

  const Scene& scene_;
  const Executor& executor_;
  const int num_images_;
  const double min_inverse_distance_;
  bool has_rare_nodes_ = false;  // free shifts, or later blocks of a lens
  std::vector<int> node_of_;     // for each node of the scene; -1 if fixed
  std::vector<int> order_;       // the observed points, by anchor image
  std::vector<PointChunk> chunks_;
  BlockSystem<N> system_;
  std::vector<SchurAccumulator<N>> accumulators_;
  std::optional<RigCoupling<N>> rig_;
  State current_, trial_;
  std::vector<float> weights_;  // of the image residuals, at the last linearisation
  bool bends_ = false;
};

}  // namespace glomap_ext
