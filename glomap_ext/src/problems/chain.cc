#include "problems/chain.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <numeric>

#include "problems/residuals.h"
#include "problems/scene_solver.h"

namespace glomap_ext {
namespace {

// Without a depth prior, a point is taken to be about as far as those seen just before. That
// carries the scale through pure rotation, where nothing else does.
constexpr float kSceneDepthSigma = 1;
constexpr int kMaxViews = 8;
// Two views of a plane can give a wrong rotation; the points already placed then disagree. If the
// cost for each point is above kGoodCost, the image may turn, provided that it gains much.
constexpr double kGoodCost = 0.05, kMinGain = 0.4;
constexpr int kMinPointsToTurn = 15;

double Median(std::vector<double> values) {
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

// Depths count along the rays here, which serves every lens.
void ToDistance(const Lens& lens, Observation& observation) {
  if (observation.depth_weight <= 0) return;
  const double cosine = DepthAxis(lens, observation.Ray()).dot(observation.Ray());
  if (cosine > kMinCosine) {
    observation.log_depth -= static_cast<float>(std::log(cosine));
  } else {
    observation.depth_weight = 0;
  }
}

class Chain {
 public:
  Chain(Scene& scene, std::span<const int> order, bool resects, const Executor& executor)
      : scene_(scene),
        resects_(resects),
        given_(scene.images),
        options_{10, 1e-2, executor},
        sightings_(order.size()),
        local_of_image_(order.size(), -1),
        is_placed_(scene.points.size(), false) {
    std::vector<int> rank(order.size());
    for (size_t k = 0; k < order.size(); ++k) rank[order[k]] = static_cast<int>(k);
    std::vector<Observation>& all = scene.observations;
    std::vector<double> log_depths;
    for (int point = 0; point < std::ssize(scene.points); ++point) {
      const int begin = scene.track_starts[point], end = scene.track_starts[point + 1];
      // In this order, the observations before one are those of the images already placed.
      std::ranges::stable_sort(all.begin() + begin, all.begin() + end, {},
                               [&](const Observation& seen) { return rank[seen.image]; });
      for (int k = begin; k < end; ++k) {
        ToDistance(scene.lenses[scene.images[all[k].image].lens], all[k]);
        if (all[k].depth_weight > 0) log_depths.push_back(all[k].log_depth);
        if (k == begin || all[k].image == all[k - 1].image) continue;
        sightings_[all[k].image].push_back({point, std::max(begin, k + 1 - kMaxViews), k + 1});
      }
      scene.points[point].setZero();
    }
    scene_depths_.assign(order.size(), log_depths.empty() ? 1 : std::exp(Median(log_depths)));
    for (Image& image : scene.images) image.center.setZero();
  }

  void Place(int index, int parent) {
    options_.executor.poll();
    Image& image = scene_.images[index];
    const Eigen::Matrix3d rotation = given_[index].cam_from_world *
                                     given_[parent].cam_from_world.transpose() *
                                     scene_.images[parent].cam_from_world;
    image.cam_from_world = Eigen::Quaterniond(rotation).normalized().toRotationMatrix();
    image.center = scene_.images[parent].center;
    scene_depths_[index] = scene_depths_[parent];
    const std::vector<Sighting>& own = sightings_[index];
    if (own.empty()) return;

    const Scene solved = Solve(LocalScene(index), own);
    image.cam_from_world = solved.images[0].cam_from_world;
    image.center = solved.images[0].center;
    std::vector<double> depths;
    for (size_t k = 0; k < own.size(); ++k) {
      scene_.points[own[k].point] = solved.points[k];
      is_placed_[own[k].point] = true;
      const Eigen::Vector3d ray = scene_.observations[own[k].end - 1].Ray();
      const double depth = ray.dot(image.cam_from_world * (solved.points[k] - image.center));
      if (depth > 0) depths.push_back(depth);
    }
    if (!depths.empty()) scene_depths_[index] = std::clamp(Median(depths), 1e-9, 1e9);
  }

 private:
  // A point's latest observations, which end with one in the image to place.
  struct Sighting {
    int point, begin, end;
  };

  // The image comes first.
  Scene LocalScene(int index) {
    const double scene_depth = scene_depths_[index];
    Scene local;
    local.lenses = {{.family = Lens::kEquirectangular}};  // for its depths
    local.losses = {{Loss::kCauchy, 2}, {Loss::kHuber, 1}};
    local.max_distance = 1e3 * scene_depth;
    local.track_starts = {0};
    std::vector<int> window;
    const auto local_index = [&](int image) {
      if (local_of_image_[image] < 0) {
        local_of_image_[image] = static_cast<int>(window.size());
        window.push_back(image);
        const Image& pose = scene_.images[image];
        local.images.push_back({pose.cam_from_world, pose.center, 0, 0, 0});
      }
      return local_of_image_[image];
    };
    local_index(index);
    for (const Sighting& sighting : sightings_[index]) {
      bool has_depth = false;
      for (int k = sighting.begin; k < sighting.end; ++k) {
        Observation& copy = local.observations.emplace_back(scene_.observations[k]);
        copy.image = local_index(copy.image);
        copy.loss = 0;
        copy.depth_loss = 1;
        has_depth |= copy.depth_weight > 0;
      }
      local.track_starts.push_back(static_cast<int>(local.observations.size()));
      Observation& previous = local.observations.end()[-2];
      if (!has_depth) {
        previous.log_depth = static_cast<float>(std::log(scene_depth));
        previous.depth_weight = 1 / kSceneDepthSigma;
      }
      const double depth =
          previous.depth_weight > 0 ? std::exp(double{previous.log_depth}) : scene_depth;
      const Image& view = local.images[previous.image];
      const Eigen::Vector3d lifted =
          view.cam_from_world.transpose() * (depth * previous.Ray()) + view.center;
      local.points.push_back(is_placed_[sighting.point] ? scene_.points[sighting.point] : lifted);
    }
    for (const int image : window) local_of_image_[image] = -1;
    local.free.assign(local.NumNodes(), 0);
    return local;
  }

  Scene Solve(Scene local, const std::vector<Sighting>& own) const {
    const auto is_known = [](const Sighting& seen) { return seen.end - seen.begin > 2; };
    const bool may_turn = std::ranges::count_if(own, is_known) >= kMinPointsToTurn;
    Scene moved = local;
    moved.free[0] = Image::kFreeCenter;
    const double cost = may_turn && resects_
                            ? HUGE_VAL
                            : SolveScene(Objective::kBearings, moved, options_).final_cost;
    if (!may_turn || cost <= kGoodCost * static_cast<double>(own.size())) return moved;
    local.free[0] = Image::kPose;
    const SolverSummary turned = SolveScene(Objective::kTurningBearings, local, options_);
    return turned.final_cost < kMinGain * cost ? local : moved;
  }

  Scene& scene_;
  const bool resects_;
  const std::vector<Image> given_;
  const SolverOptions options_;
  std::vector<std::vector<Sighting>> sightings_;  // of each image
  std::vector<double> scene_depths_;
  std::vector<int> local_of_image_;
  std::vector<bool> is_placed_;  // for each point
};

}  // namespace

void ChainImages(Scene& scene, std::span<const int> order, std::span<const int> parents,
                 bool resects, const Executor& executor) {
  Chain chain(scene, order, resects, executor);
  for (const int image : order) {
    if (parents[image] >= 0) chain.Place(image, parents[image]);
  }
}

}  // namespace glomap_ext
