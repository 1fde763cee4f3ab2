#include "two_view/fundamental.h"

#include <Eigen/Eigenvalues>
#include <vector>

#include "two_view/ransac.h"

namespace glomap_ext {
namespace {

constexpr int kSample = 8;
constexpr RansacOptions kRansac = {.min_samples = 20, .max_samples = 3000, .solver_success = 0.5};
constexpr int kMaxParallaxSamples = 1000;
constexpr int kPolishRounds = 3;
// Enough to tell models apart; only the last fit uses all matches.
constexpr int kMaxSearchedMatches = 256;

using Vector9d = Eigen::Matrix<double, 9, 1>;
using Matrix9d = Eigen::Matrix<double, 9, 9>;

// Calls visit(match, algebraic error, its squared slope) in a loop that compilers vectorise.
template <typename Visit>
EIGEN_ALWAYS_INLINE void ForResiduals(const Eigen::Matrix3d& fundamental,
                                      const PixelMatches& matches, const Visit& visit) {
  const Eigen::Matrix3f f = fundamental.cast<float>();
  const Eigen::Index count = matches.rows();
  const float* const x = matches.data();
  const float *const y = x + count, *const u = y + count, *const v = u + count;
  for (Eigen::Index k = 0; k < count; ++k) {
    const float a = f(0, 0) * x[k] + f(0, 1) * y[k] + f(0, 2);
    const float b = f(1, 0) * x[k] + f(1, 1) * y[k] + f(1, 2);
    const float c = f(2, 0) * x[k] + f(2, 1) * y[k] + f(2, 2);
    const float d = f(0, 0) * u[k] + f(1, 0) * v[k] + f(2, 0);
    const float e = f(0, 1) * u[k] + f(1, 1) * v[k] + f(2, 1);
    visit(k, a * u[k] + b * v[k] + c, a * a + b * b + d * d + e * e + 1e-30f);
  }
}

Vector9d Constraint(const PixelMatches& matches, Eigen::Index k) {
  const double x = matches(k, 0), y = matches(k, 1), u = matches(k, 2), v = matches(k, 3);
  return {u * x, v * x, x, u * y, v * y, y, u, v, 1};
}

Eigen::Matrix3d WithRankTwo(const Vector9d& entries) {
  const Eigen::Matrix3d matrix = entries.normalized().reshaped(3, 3);
  Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver;
  const Eigen::Vector3d epipole =
      solver.computeDirect(matrix.transpose() * matrix).eigenvectors().col(0);
  return matrix - matrix * epipole * epipole.transpose();
}

// A vector that the eight constraints are orthogonal to, by Gauss-Jordan elimination.
Eigen::Matrix3d SolveSample(const PixelMatches& matches, const std::array<int, kSample>& sample) {
  std::array<Vector9d, kSample> rows;
  std::array<int, kSample> pivots;
  for (int k = 0; k < kSample; ++k) rows[k] = Constraint(matches, sample[k]);
  std::array<bool, 9> is_pivot = {};
  for (int k = 0; k < kSample; ++k) {
    if (!(rows[k].cwiseAbs().maxCoeff(&pivots[k]) > 1e-10)) {
      pivots[k] = -1;
      continue;
    }
    is_pivot[pivots[k]] = true;
    const Vector9d unit = rows[k] / rows[k][pivots[k]];
    for (Vector9d& row : rows) row -= double{row[pivots[k]]} * unit;
    rows[k] = unit;
  }
  const auto free = std::ranges::find(is_pivot, false) - is_pivot.begin();
  Vector9d entries = Vector9d::Unit(free);
  for (int k = 0; k < kSample; ++k) {
    if (pivots[k] >= 0) entries[pivots[k]] = -rows[k][free];
  }
  return WithRankTwo(entries);
}

// Reweighted least squares on the Sampson errors of the matches near the model.
Eigen::Matrix3d Polish(const PixelMatches& matches, Eigen::Matrix3d model, float max_error) {
  Eigen::ArrayXf weights(matches.rows()), slopes(matches.rows());
  for (int round = kPolishRounds - 1; round >= 0; --round) {
    const float limit = max_error * static_cast<float>(1 + round);
    ForResiduals(model, matches, [&](Eigen::Index k, float algebraic, float slope2) {
      weights[k] = 1 - algebraic * algebraic / (slope2 * limit * limit);
      slopes[k] = slope2;
    });
    // A match at the epipole must not outweigh all others.
    weights = weights.max(0.0f).square() / (slopes + 0.01f * slopes.mean());
    Matrix9d normal = Matrix9d::Zero();
    for (Eigen::Index k = 0; k < matches.rows(); ++k) {
      if (!(weights[k] > 0)) continue;
      const Vector9d row = Constraint(matches, k), weighted = weights[k] * row;
      normal.topRows<8>().noalias() += weighted.head<8>() * row.transpose();
      normal(8, 8) += weights[k];
    }
    normal.row(8).head<8>() = normal.col(8).head<8>();
    normal.diagonal().array() += 1e-12 * normal.trace();
    const Eigen::LLT<Matrix9d> factor(normal);
    if (factor.info() != Eigen::Success) break;
    // Inverse iteration stays near the model where the matches leave a choice.
    Vector9d entries = model.reshaped();
    for (int step = 0; step < 4; ++step) entries = factor.solve(entries).normalized();
    if (!entries.allFinite()) break;
    model = WithRankTwo(entries);
  }
  return model;
}

Consensus Score(const PixelMatches& matches, const Eigen::Matrix3d& model, float max_error) {
  const Eigen::ArrayXf errors = SquaredSampsonErrors(model, matches);
  const float limit = max_error * max_error;
  if (!model.allFinite()) return {};
  return {errors.min(limit).sum(), static_cast<int>((errors < limit).count())};
}

std::optional<Eigen::Matrix3d> Search(const PixelMatches& matches, float max_error) {
  const int count = static_cast<int>(matches.rows());
  const auto solve = [&](Random& random) {
    return SolveSample(matches, DrawSample<kSample>(count, random));
  };
  const auto score = [&](const Eigen::Matrix3d& model) { return Score(matches, model, max_error); };
  const auto polish = [&](const Eigen::Matrix3d& model) {
    return Polish(matches, model, max_error);
  };
  const auto model = Ransac<kSample, Eigen::Matrix3d>(count, {}, solve, score, polish, kRansac);
  if (!model) return model;

  // The inliers may be a plane, which any epipole fits. Two matches off it then fix the right one.
  const Eigen::ArrayXf errors = SquaredSampsonErrors(*model, matches);
  std::vector<int> inliers, outliers;
  for (int k = 0; k < count; ++k)
    (errors[k] < max_error * max_error ? inliers : outliers).push_back(k);
  const int missed = static_cast<int>(outliers.size());
  if (missed < 3 || inliers.empty()) return model;
  const auto solve_with_parallax = [&](Random& random) {
    const std::array<int, 2> pair = DrawSample<2>(missed, random);
    std::array<int, kSample> sample = {outliers[pair[0]], outliers[pair[1]]};
    for (int k = 2; k < kSample; ++k) sample[k] = inliers[random() % inliers.size()];
    return SolveSample(matches, sample);
  };
  const int samples = std::min(kMaxParallaxSamples, 3 + missed * missed / 8);
  return Ransac<2>(missed, model, solve_with_parallax, score, polish, {samples, samples});
}

}  // namespace

Eigen::ArrayXf SquaredSampsonErrors(const Eigen::Matrix3d& fundamental,
                                    const PixelMatches& matches) {
  Eigen::ArrayXf errors(matches.rows());
  ForResiduals(fundamental, matches, [&](Eigen::Index k, float algebraic, float slope2) {
    errors[k] = algebraic * algebraic / slope2;
  });
  return errors;
}

std::optional<Eigen::Matrix3d> FitFundamental(const PixelMatches& pixels, double max_pixel_error) {
  const Eigen::Index count = pixels.rows();
  if (count < kSample) return std::nullopt;
  const Eigen::Array<float, 1, 4> center = pixels.colwise().mean();
  PixelMatches all = pixels.rowwise() - center;
  const float scale = 1 / std::sqrt(all.square().mean());
  if (!(scale > 1e-15f && scale < 1e15f)) return std::nullopt;
  all *= scale;
  const auto max_error = static_cast<float>(max_pixel_error * scale);

  PixelMatches some(std::min<Eigen::Index>(count, kMaxSearchedMatches), 4);
  for (Eigen::Index k = 0; k < some.rows(); ++k) some.row(k) = all.row(k * count / some.rows());
  std::optional<Eigen::Matrix3d> model = Search(some, max_error);
  if (!model) return std::nullopt;
  const Eigen::Matrix3d polished = Polish(all, *model, max_error);
  if (Score(all, polished, max_error).cost < Score(all, *model, max_error).cost) model = polished;

  const auto normalizer = [&](int column) {
    Eigen::Matrix3d matrix = Eigen::Vector3d(scale, scale, 1).asDiagonal();
    matrix.topRightCorner<2, 1>() = -scale * center.segment<2>(column).cast<double>();
    return matrix;
  };
  return (normalizer(2).transpose() * *model * normalizer(0)).normalized();
}

}  // namespace glomap_ext
