#include "two_view/pose_fitting.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "geometry/rotation.h"
#include "geometry/scalars.h"
#include "geometry/tangents.h"
#include "solver/small_cholesky.h"
#include "two_view/lanes.h"

namespace glomap_ext {
namespace {

// Under a Cauchy loss. The rotation comes first, then the translation.
template <int N>
struct NormalEquations {
  using Vector = Eigen::Matrix<double, N, 1>;

  // Counts a residual, and returns its weight.
  double Weigh(double squared_norm, double scale) {
    const double growth = 1 + squared_norm / (scale * scale);
    Count(growth);
    return 1 / growth;
  }

  // One logarithm serves many residuals.
  void Count(double growth) {
    product *= growth;
    if (product > 1e100) logs += std::log(std::exchange(product, 1));
  }

  EIGEN_ALWAYS_INLINE void Add(const Vector& derivative, double residual, double weight) {
    for (int i = 0; i < N; ++i) {
      const double weighted = weight * derivative[i];
      gradient[i] += weighted * residual;
      for (int j = 0; j <= i; ++j) hessian(i, j) += weighted * derivative[j];
    }
  }

  double Cost() const { return logs + std::log(product); }

  Eigen::Matrix<double, N, N> hessian = Eigen::Matrix<double, N, N>::Zero();  // the lower triangle
  Vector gradient = Vector::Zero();
  double logs = 0, product = 1;
};

template <int N, typename Linearize, typename Move>
Motion Descend(Motion motion, int max_iterations, const Linearize& linearize, const Move& move) {
  constexpr double kTolerance = 1e-4, kNegligibleCost = 1e-6;
  NormalEquations<N> system = linearize(motion);
  double damping = 1e-6;
  for (int iteration = 0; iteration < max_iterations; ++iteration) {
    Eigen::Matrix<double, N, N> damped = system.hessian;
    damped.diagonal() = damped.diagonal().array() * (1 + damping) + 1e-14;
    const Eigen::Matrix<double, N, 1> step = -SmallCholesky<N>(damped).Solve(system.gradient);
    if (!step.allFinite()) break;
    const Motion moved = move(motion, step);
    const NormalEquations<N> there = linearize(moved);
    const double gain = system.Cost() - there.Cost();
    damping *= gain > 0 ? 0.1 : 100;
    if (gain > 0) {
      motion = moved;
      system = there;
    }
    if (std::abs(gain) < kTolerance * system.Cost() + kNegligibleCost) break;
  }
  return motion;
}

struct MatchLanes {
  Vectors first, second;
};

// Spare lanes hold rays of no length, which fit any motion.
std::vector<MatchLanes> InLanes(RayMatches matches) {
  const Vectors none = Vectors::All({0, 0, 0});
  std::vector<MatchLanes> packed((matches.size() + kLanes - 1) / kLanes, {none, none});
  for (int k = 0; k < std::ssize(matches); ++k) {
    packed[k / kLanes].first.Set(k % kLanes, matches[k].first);
    packed[k / kLanes].second.Set(k % kLanes, matches[k].second);
  }
  return packed;
}

[[gnu::flatten]] NormalEquations<5> LinearizeSampson(std::span<const MatchLanes> matches,
                                                     const Motion& motion, double scale) {
  const Eigen::Matrix<double, 3, 2> tangents = TangentsOf(motion.translation);
  const Vectors t = Vectors::All(motion.translation);
  const Vectors u = Vectors::All(tangents.col(0)), v = Vectors::All(tangents.col(1));
  const auto row = [&](int k) { return Vectors::All(motion.rotation.row(k)); };
  const Vectors rows[] = {row(0), row(1), row(2)};
  Lanes sums[5][6];  // the upper triangle of the Hessian, and the gradient
  for (auto& own : sums) std::ranges::fill(own, Lanes::Zero());
  NormalEquations<5> system;
  for (const auto& [first, second] : matches) {
    const Vectors turned = {rows[0].Dot(first), rows[1].Dot(first), rows[2].Dot(first)};
    const Vectors line = t.Cross(turned), normal = second.Cross(t);
    const Lanes algebraic = second.Dot(line);
    const Lanes inverse = (line.Dot(line) + normal.Dot(normal) + 1e-300).inverse();
    // The derivatives of the slope enter as corrections to both rays.
    const Lanes shift = algebraic * inverse;
    const Vectors moved = second.Less(shift, line), by_turn = turned.Cross(moved.Cross(t));
    const Vectors by_step = turned.Cross(moved).Less(shift, normal.Cross(second));
    const Lanes terms[] = {by_turn.x,      by_turn.y,      by_turn.z,
                           u.Dot(by_step), v.Dot(by_step), algebraic};
    const Lanes growth = 1 + algebraic * shift * (1 / (scale * scale)), weight = inverse / growth;
    system.Count(growth.prod());
    for (int i = 0; i < 5; ++i) {
      const Lanes weighted = weight * terms[i];
      for (int j = i; j < 6; ++j) sums[i][j] += weighted * terms[j];
    }
  }
  for (int i = 0; i < 5; ++i) {
    system.gradient[i] = sums[i][5].sum();
    for (int j = i; j < 5; ++j) system.hessian(j, i) = sums[i][j].sum();
  }
  return system;
}

}  // namespace

double SquaredSampsonError(const Motion& motion, const RayMatch& match) {
  const Eigen::Vector3d line = Cross3(motion.translation, Rotate(motion.rotation, match.first));
  const Eigen::Vector3d normal = Cross3(match.second, motion.translation);
  const double algebraic = Dot3(match.second, line);
  return algebraic * algebraic / (Dot3(line, line) + Dot3(normal, normal) + 1e-300);
}

double SquaredReprojectionError(const Motion& motion, const RayMatch& match) {
  const Eigen::Vector3d point =
      match.depth * Rotate(motion.rotation, match.first) + motion.translation;
  const double along = Dot3(point, match.second);
  if (!(along > 0)) return std::numeric_limits<double>::infinity();
  return (point / along - match.second).squaredNorm();
}

double Parallax(const Motion& motion, const RayMatch& match) {
  const Eigen::Vector3d turned = Rotate(motion.rotation, match.first), &t = motion.translation;
  const double ahead = Dot3(t, match.second);
  return (ahead * Dot3(turned, match.second) - Dot3(turned, t)) /
         std::sqrt(std::max(Dot3(t, t) - ahead * ahead, 1e-300));
}

Motion FitToRays(RayMatches matches, const Motion& start, double scale, int max_iterations) {
  const std::vector<MatchLanes> packed = InLanes(matches);
  const auto linearize = [&](const Motion& motion) {
    return LinearizeSampson(packed, motion, scale);
  };
  const auto move = [](const Motion& motion, const Eigen::Matrix<double, 5, 1>& step) -> Motion {
    return {RotationFromVector(step.head<3>()) * motion.rotation,
            (motion.translation + TangentsOf(motion.translation) * step.tail<2>()).normalized()};
  };
  return Descend<5>({start.rotation, start.translation.normalized()}, max_iterations, linearize,
                    move);
}

Motion FitToDepths(RayMatches matches, const Motion& start, double scale, int max_iterations) {
  const auto linearize = [&](const Motion& motion) {
    NormalEquations<6> system;
    for (const RayMatch& match : matches) {
      const Eigen::Vector3d turned = match.depth * Rotate(motion.rotation, match.first);
      const Eigen::Vector3d point = turned + motion.translation;
      const double along = Dot3(point, match.second);
      if (!(along > 1e-3 * match.depth)) {
        system.Weigh(1e6, scale);
        continue;
      }
      const Eigen::Matrix<double, 3, 2> tangents = TangentsOf(match.second);
      const Eigen::Vector2d error = tangents.transpose() * point / along;
      const double weight = system.Weigh(error.squaredNorm(), scale);
      for (int axis = 0; axis < 2; ++axis) {
        const Eigen::Vector3d by_point = (tangents.col(axis) - error[axis] * match.second) / along;
        const Eigen::Vector3d by_turn = Cross3(turned, by_point);
        system.Add({by_turn[0], by_turn[1], by_turn[2], by_point[0], by_point[1], by_point[2]},
                   error[axis], weight);
      }
    }
    return system;
  };
  const auto move = [](const Motion& motion, const Eigen::Matrix<double, 6, 1>& step) -> Motion {
    return {RotationFromVector(step.head<3>()) * motion.rotation,
            motion.translation + step.tail<3>()};
  };
  return Descend<6>(start, max_iterations, linearize, move);
}

}  // namespace glomap_ext
