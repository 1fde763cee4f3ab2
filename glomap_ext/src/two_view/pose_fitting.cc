#include "two_view/pose_fitting.h"

#include <Eigen/Geometry>
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "geometry/rotation.h"
#include "geometry/scalars.h"
#include "geometry/tangents.h"
#include "solver/small_cholesky.h"

namespace glomap_ext {
namespace {

// Under a Cauchy loss. The rotation comes first, then the translation.
template <int N>
struct NormalEquations {
  using Vector = Eigen::Matrix<double, N, 1>;

  // Counts a residual, and returns its weight.
  double Weigh(double squared_norm, double scale) {
    const double growth = 1 + squared_norm / (scale * scale);
    // One logarithm serves many residuals.
    product *= growth;
    if (product > 1e100) logs += std::log(std::exchange(product, 1));
    return 1 / growth;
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

struct EpipolarTerms {
  EIGEN_ALWAYS_INLINE EpipolarTerms(const Motion& motion, const RayMatch& match)
      : turned(Rotate(motion.rotation, match.first)),
        line(Cross3(motion.translation, turned)),
        normal(Cross3(match.second, motion.translation)),
        algebraic(Dot3(match.second, line)),
        slope2(Dot3(line, line) + Dot3(normal, normal) + 1e-300) {}

  const Eigen::Vector3d turned, line, normal;
  const double algebraic, slope2;
};

}  // namespace

double SquaredSampsonError(const Motion& motion, const RayMatch& match) {
  const EpipolarTerms terms(motion, match);
  return terms.algebraic * terms.algebraic / terms.slope2;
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
  const auto linearize = [&](const Motion& motion) {
    const Eigen::Matrix<double, 3, 2> tangents = TangentsOf(motion.translation);
    NormalEquations<5> system;
    for (const RayMatch& match : matches) {
      const EpipolarTerms terms(motion, match);
      // The derivatives of the slope enter as corrections to both rays.
      const double inverse = 1 / terms.slope2, shift = terms.algebraic * inverse;
      const Eigen::Vector3d second(match.second[0] - shift * terms.line[0],
                                   match.second[1] - shift * terms.line[1],
                                   match.second[2] - shift * terms.line[2]);
      const Eigen::Vector3d back(shift * terms.normal[0], shift * terms.normal[1],
                                 shift * terms.normal[2]);
      const Eigen::Vector3d a = Cross3(terms.turned, Cross3(second, motion.translation));
      const Eigen::Vector3d c = Cross3(terms.turned, second);
      const Eigen::Vector3d d = Cross3(back, match.second);
      const Eigen::Vector3d by_translation(c[0] - d[0], c[1] - d[1], c[2] - d[2]);
      system.Add({a[0], a[1], a[2], Dot3(tangents.col(0), by_translation),
                  Dot3(tangents.col(1), by_translation)},
                 terms.algebraic, inverse * system.Weigh(terms.algebraic * shift, scale));
    }
    return system;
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
