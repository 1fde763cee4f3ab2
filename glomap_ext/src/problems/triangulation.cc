#include "problems/triangulation.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <limits>
#include <span>

#include "problems/observation_terms.h"

namespace glomap_ext {
namespace {

// Pairs of observations to try, as quarters of the way along the track: wide ones, and ones that
// avoid a bad start or end.
constexpr std::array<std::array<int, 2>, 5> kPairs = {{{0, 4}, {0, 2}, {2, 4}, {1, 3}, {0, 1}}};

AnchoredPoint AtInfinity(const View& view, const Observation& observation,
                         double inverse_distance) {
  return {view.center, view.cam_from_world.transpose() * observation.Ray(), inverse_distance};
}

class TrackTriangulator {
 public:
  TrackTriangulator(const std::vector<View>& views, std::span<const Observation> track,
                    double max_error, double min_inverse_distance)
      : views_(views),
        track_(track),
        max_cost_(max_error * max_error),
        min_inverse_distance_(min_inverse_distance),
        best_(AtInfinity(views[track[0].image], track[0], min_inverse_distance)) {}

  Eigen::Vector3d Run() {
    const int last = static_cast<int>(track_.size()) - 1;
    for (const auto& [from, to] : kPairs) {
      TryPair(track_[from * last / 4], track_[(to * last + 3) / 4]);
      // Later hypotheses exist to dodge outliers.
      if (best_cost_ < 0.25 * max_cost_) return best_.ToWorld();
    }
    for (const int k : {0, last / 2, last}) TryDepth(track_[k]);
    return best_.ToWorld();
  }

 private:
  void TryPair(const Observation& first, const Observation& second) {
    AnchoredPoint point = AtInfinity(views_[first.image], first, min_inverse_distance_);
    const AnchoredPoint other = AtInfinity(views_[second.image], second, 0);
    const Eigen::Vector3d offset = other.direction.cross(point.direction);
    const Eigen::Vector3d slope = other.direction.cross(point.anchor - other.anchor);
    if (slope.squaredNorm() > 1e-100) {
      point.inverse_distance =
          std::max(min_inverse_distance_, -offset.dot(slope) / slope.squaredNorm());
    }
    Score(point);
  }

  void TryDepth(const Observation& observation) {
    if (observation.depth_weight <= 0) return;
    const View& view = views_[observation.image];
    const double cosine = DepthAxis(*view.lens, observation.Ray()).dot(observation.Ray());
    const double inverse = cosine * std::exp(-view.log_depth_scale - observation.log_depth);
    Score(AtInfinity(view, observation, std::max(min_inverse_distance_, inverse)));
  }

  void Score(const AnchoredPoint& point) {
    double cost = 0;
    for (const Observation& observation : track_) {
      if (cost >= best_cost_) return;
      const ObservationTerms<Bearing> terms(views_[observation.image], observation, point);
      ImageResidual residual;
      terms.EvaluateImage(residual);
      cost += std::min(max_cost_, residual.value.squaredNorm());
      if (observation.depth_weight > 0) {
        const double error = terms.EvaluateDepthPrior().value;
        cost += std::min(0.25 * max_cost_, error * error);
      }
    }
    if (cost < best_cost_ && point.ToWorld().allFinite()) {
      best_cost_ = cost;
      best_ = point;
    }
  }

  const std::vector<View>& views_;
  const std::span<const Observation> track_;
  const double max_cost_, min_inverse_distance_;
  AnchoredPoint best_;
  double best_cost_ = std::numeric_limits<double>::infinity();
};

}  // namespace

void Triangulate(Scene& scene, double max_error, const Executor& executor) {
  const std::vector<View> views = ViewsOf(scene.images, scene.lenses);
  const Observation* const all = scene.observations.data();
  executor.ForRanges(static_cast<int>(scene.points.size()), 256, [&](int begin, int end) {
    for (int point = begin; point < end; ++point) {
      const std::span track(all + scene.track_starts[point], all + scene.track_starts[point + 1]);
      if (track.empty()) continue;
      scene.points[point] =
          TrackTriangulator(views, track, max_error, 1 / scene.max_distance).Run();
    }
  });
}

void TriangulationAngles(const Scene& scene, const Executor& executor, double* angles) {
  executor.ForRanges(static_cast<int>(scene.points.size()), 1024, [&](int begin, int end) {
    for (int point = begin; point < end; ++point) {
      const auto ray = [&](int k) -> Eigen::Vector3d {
        return (scene.points[point] - scene.images[scene.observations[k].image].center)
            .normalized();
      };
      const int first = scene.track_starts[point], last = scene.track_starts[point + 1];
      double least = 1;
      if (first < last) {
        const Eigen::Vector3d first_ray = ray(first);
        for (int k = first + 1; k < last; ++k) least = std::min(least, first_ray.dot(ray(k)));
      }
      angles[point] = std::acos(std::max(-1.0, least));
    }
  });
}

}  // namespace glomap_ext
