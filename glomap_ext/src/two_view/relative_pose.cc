#include "two_view/relative_pose.h"

#include <Eigen/Eigenvalues>
#include <Eigen/SVD>
#include <vector>

#include "two_view/five_point.h"
#include "two_view/planar_twin.h"
#include "two_view/ransac.h"

namespace glomap_ext {
namespace {

// Depth priors are several percent off, which shows as reprojection error.
constexpr double kDepthErrorFactor = 4;
// A more plausible candidate wins unless it fits worse by this factor.
constexpr double kPreference = 1.25;
// RANSAC cannot better a pose whose errors are this share of the limit.
constexpr double kCleanFit = 0.25;
constexpr double kMaxBehindShare = 0.15;
constexpr int kIterations = 15, kSampleIterations = 10, kPolishIterations = 4;
// Samples are solved by descent from the pure rotation, which does not always find the motion.
constexpr RansacOptions kRayRansac = {
    .min_samples = 20, .max_samples = 1500, .solver_success = 0.3};
constexpr RansacOptions kDepthRansac = {
    .min_samples = 10, .max_samples = 300, .solver_success = 0.7};
// Wide enough to be no robust loss at all.
constexpr double kSampleScale = 0.1;

double Quantile(Eigen::ArrayXd values, double share) {
  const auto nth = values.begin() + std::lround(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.begin(), nth, values.end());
  return *nth;
}

double ShareBelow(const Eigen::ArrayXd& errors, double limit) {
  return (errors < limit).cast<double>().mean();
}

template <int kSize>
std::array<RayMatch, kSize> Pick(RayMatches matches, Random& random) {
  const auto sample = DrawSample<kSize>(static_cast<int>(matches.size()), random);
  std::array<RayMatch, kSize> picked;
  for (int k = 0; k < kSize; ++k) picked[k] = matches[sample[k]];
  return picked;
}

template <typename SquaredError>
Consensus Tally(RayMatches matches, double max_error, const SquaredError& squared_error) {
  Consensus consensus = {0, 0};
  for (const RayMatch& match : matches) {
    const double error = squared_error(match), limit = max_error * max_error;
    consensus.inliers += error < limit;
    consensus.cost += error < limit ? error : limit;
  }
  return consensus;
}

// The rotation that best aligns the rays, by reweighted Procrustes, and their errors.
Eigen::Matrix3d PureRotation(RayMatches matches, double max_error, Eigen::ArrayXd& errors) {
  Eigen::Matrix3Xd source(3, matches.size()), target(3, matches.size());
  for (Eigen::Index k = 0; k < source.cols(); ++k) {
    source.col(k) = matches[k].first;
    target.col(k) = matches[k].second;
  }
  errors.setZero(source.cols());
  Eigen::Matrix3d rotation;
  for (int round = 0; round < 4; ++round) {
    Eigen::Matrix3d sum = Eigen::Matrix3d::Zero();
    for (Eigen::Index k = 0; k < source.cols(); ++k) {
      const double weight = 1 / (errors[k] * errors[k] + max_error * max_error / 16);
      sum += weight * target.col(k) * source.col(k).transpose();
    }
    const Eigen::JacobiSVD<Eigen::Matrix3d> svd(sum, Eigen::ComputeFullU | Eigen::ComputeFullV);
    Eigen::Matrix3d left = svd.matrixU();
    if (left.determinant() * svd.matrixV().determinant() < 0) left.col(2) *= -1;
    rotation = left * svd.matrixV().transpose();
    errors = (rotation.lazyProduct(source) - target).colwise().norm();
  }
  return rotation;
}

// The direction of travel that puts most points in front of the cameras.
Motion Forwards(RayMatches matches, Motion motion) {
  int votes = 0;
  for (const RayMatch& match : matches) votes += Parallax(motion, match) < 0 ? -1 : 1;
  if (votes < 0) motion.translation *= -1;
  return motion;
}

// Starts from the epipole that the parallax left by `rotation` points to.
Motion NearRotation(RayMatches matches, const Eigen::Matrix3d& rotation, double max_error) {
  Eigen::Matrix3d scatter = Eigen::Matrix3d::Zero();
  for (const RayMatch& match : matches) {
    Eigen::Vector3d normal = (rotation * match.first).cross(match.second);
    normal /= normal.norm() + max_error;
    scatter += normal * normal.transpose();
  }
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver;
  const Motion start = {rotation, solver.computeDirect(scatter).eigenvectors().col(0)};
  return Forwards(matches, FitToRays(matches, start, 0.5 * max_error, kIterations));
}

// Five-point RANSAC, in which a point behind the cameras is an outlier.
Motion FromRays(RayMatches matches, const Eigen::Matrix3d& rotation, const Motion& known,
                double max_error) {
  std::array<FivePoints, kLanes> samples;
  std::array<Motion, kLanes> motions;
  int drawn = 0;
  const auto solve = [&](Random& random) -> std::optional<Motion> {
    const int lane = drawn++ % kLanes;
    if (lane == 0) {
      for (auto& [five, direction] : samples) {
        five = Pick<5>(matches, random);
        for (double& entry : direction) entry = static_cast<double>(random() % 1000) - 499.5;
      }
      motions = SolveFivePoints(samples, rotation);
    }
    for (const RayMatch& match : samples[lane].matches) {
      if (!(SquaredSampsonError(motions[lane], match) < max_error * max_error)) return std::nullopt;
    }
    return Forwards(samples[lane].matches, motions[lane]);
  };
  const auto score = [&](const Motion& motion) {
    return Tally(matches, max_error, [&](const RayMatch& match) {
      const double error = SquaredSampsonError(motion, match);
      return error < max_error * max_error && Parallax(motion, match) > 0 ? error : HUGE_VAL;
    });
  };
  const auto fit_to_inliers = [&](const Motion& motion, int iterations) {
    std::vector<RayMatch> inliers;
    for (const RayMatch& match : matches) {
      const bool is_near = SquaredSampsonError(motion, match) < 4 * max_error * max_error;
      if (is_near && Parallax(motion, match) > 0) inliers.push_back(match);
    }
    return FitToRays(inliers, motion, 0.5 * max_error, iterations);
  };
  const auto polish = [&](const Motion& motion) {
    return fit_to_inliers(motion, kPolishIterations);
  };
  const int count = static_cast<int>(matches.size());
  const auto best = Ransac<5, Motion>(count, known, solve, score, polish, kRayRansac);
  return fit_to_inliers(best.value_or(known), kIterations);
}

// The lifted points pick the right solution and its length; the rays alone then sharpen it.
std::optional<Motion> FromDepths(RayMatches matches, const Eigen::Matrix3d& rotation,
                                 double max_error) {
  std::vector<RayMatch> lifted;
  for (const RayMatch& match : matches) {
    if (match.depth > 0) lifted.push_back(match);
  }
  const int count = static_cast<int>(lifted.size());
  if (count < kMinPairInliers) return std::nullopt;
  const double limit = kDepthErrorFactor * max_error;
  const auto solve = [&](Random& random) {
    const Motion start = {rotation, Eigen::Vector3d::Zero()};
    return std::optional(
        FitToDepths(Pick<3>(lifted, random), start, kSampleScale, kSampleIterations));
  };
  const auto score = [&](const Motion& motion) {
    return Tally(lifted, limit,
                 [&](const RayMatch& match) { return SquaredReprojectionError(motion, match); });
  };
  const auto polish = [&](const Motion& motion) {
    return FitToDepths(lifted, motion, 0.5 * limit, kPolishIterations);
  };
  const auto best = Ransac<3, Motion>(count, std::nullopt, solve, score, polish, kDepthRansac);
  if (!best) return std::nullopt;
  const Motion metric = polish(*best);
  const double baseline = metric.translation.norm();
  if (!(baseline > 0)) return metric;
  const Motion sharp = FitToRays(matches, metric, 0.5 * max_error, kIterations);
  return Motion{sharp.rotation, baseline * sharp.translation};
}

// Sampson errors. If many points lie clearly behind the cameras, those are raised.
Eigen::ArrayXd Errors(RayMatches matches, const Motion& motion, double max_error) {
  Eigen::ArrayXd errors = Eigen::ArrayXd::Constant(matches.size(), HUGE_VAL), parallax = errors;
  const double baseline = motion.translation.norm();
  if (!(baseline > 0 && baseline < HUGE_VAL) || !motion.rotation.allFinite()) return errors;
  for (Eigen::Index k = 0; k < errors.size(); ++k) {
    errors[k] = std::min(HUGE_VAL, std::sqrt(SquaredSampsonError(motion, matches[k])));
    parallax[k] = Parallax(motion, matches[k]);
  }
  // A plane fits a second pose just as well, but usually with a part of it behind.
  const auto behind = parallax < -max_error;
  if ((behind && errors < max_error).cast<double>().mean() <= kMaxBehindShare) return errors;
  return behind.select(errors.max(0.5 * max_error), errors);
}

// Under a robust loss, outliers still pull.
Motion WithoutOutliers(RayMatches matches, const Motion& motion, double max_error) {
  std::vector<RayMatch> inliers;
  for (const RayMatch& match : matches) {
    const bool fits = SquaredSampsonError(motion, match) < max_error * max_error;
    if (fits && Parallax(motion, match) > -max_error) inliers.push_back(match);
  }
  if (inliers.size() == matches.size() || std::ssize(inliers) < kMinPairInliers) return motion;
  const Motion fitted = FitToRays(inliers, motion, 0.5 * max_error, kPolishIterations);
  return {fitted.rotation, motion.translation.norm() * fitted.translation};
}

}  // namespace

RelativePose EstimateRelativePose(RayMatches matches, double max_error) {
  if (std::ssize(matches) < kMinPairInliers) return {};
  Eigen::ArrayXd errors;
  const Eigen::Matrix3d rotation = PureRotation(matches, max_error, errors);
  // So little parallax that the two models cannot be told apart.
  if (Quantile(errors, 0.8) < 0.5 * max_error) {
    return {{rotation, Eigen::Vector3d::Zero()}, ShareBelow(errors, max_error)};
  }

  // RANSAC counts a point behind the camera as an outlier. Far points and traffic then make it
  // prefer a turn and a sidestep that cancel, so the pose nearest to a pure rotation competes.
  std::vector<Motion> candidates = {NearRotation(matches, rotation, max_error)};
  if (Quantile(Errors(matches, candidates[0], max_error), 0.85) > kCleanFit * max_error) {
    candidates.push_back(FromRays(matches, rotation, candidates[0], max_error));
    const auto nearness = [&](int k) {
      return candidates[k].rotation.cwiseProduct(rotation).sum();
    };
    if (nearness(0) > nearness(1)) std::swap(candidates[0], candidates[1]);
  }
  // Where one plane fills the picture, both of those may have found its other pose.
  if (const std::optional<Motion> twin = PlanarTwin(matches, candidates.back(), max_error)) {
    const Motion fitted = FitToRays(matches, *twin, 0.5 * max_error, kIterations);
    candidates.insert(candidates.begin(), Forwards(matches, fitted));
  }
  if (const std::optional<Motion> metric = FromDepths(matches, rotation, max_error)) {
    for (Motion& candidate : candidates) candidate.translation *= metric->translation.norm();
    candidates.push_back(*metric);
  }
  RelativePose best;
  double best_cost = HUGE_VAL;
  for (const Motion& candidate : candidates) {
    errors = Errors(matches, candidate, max_error);
    const double cost = errors.min(max_error).sum();
    if (cost < kPreference * best_cost && (errors < max_error).count() >= kMinPairInliers) {
      best = {candidate, ShareBelow(errors, max_error)};
      best_cost = cost;
    }
  }
  if (best_cost < HUGE_VAL) best.motion = WithoutOutliers(matches, best.motion, max_error);
  return best;
}

}  // namespace glomap_ext
