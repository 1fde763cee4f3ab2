#include "two_view/five_point.h"

#include "geometry/tangents.h"

namespace glomap_ext {
namespace {

constexpr int kIterations = 8;
constexpr double kDamping = 1e-9;
// Radians. Longer steps are shortened, since the linearisation does not hold so far.
constexpr double kMaxStep = 1;

// Cayley's rotation, which needs no trigonometry.
void Turn(const Vectors& step, std::span<Vectors> vectors) {
  const Lanes scale = (1 + 0.25 * step.Dot(step)).inverse();
  for (Vectors& v : vectors) {
    const Vectors once = step.Cross(v), twice = step.Cross(once);
    v.x += scale * (once.x + 0.5 * twice.x);
    v.y += scale * (once.y + 0.5 * twice.y);
    v.z += scale * (once.z + 0.5 * twice.z);
  }
}

// Each row is five derivatives and the residual.
std::array<Lanes, 5> NewtonStep(const Lanes (&rows)[5][6]) {
  Lanes system[5][6];  // the upper triangle of the normal equations, and their right side
  for (int i = 0; i < 5; ++i) {
    for (int j = i; j < 6; ++j) {
      system[i][j] = rows[0][i] * rows[0][j];
      for (int k = 1; k < 5; ++k) system[i][j] += rows[k][i] * rows[k][j];
    }
    system[i][i] = system[i][i] * (1 + kDamping) + 1e-20;
  }
  for (int i = 0; i < 5; ++i) {
    system[i][i] = system[i][i].inverse();
    for (int k = i + 1; k < 5; ++k) {
      const Lanes factor = system[i][k] * system[i][i];
      for (int j = k; j < 6; ++j) system[k][j] -= factor * system[i][j];
    }
  }
  std::array<Lanes, 5> step;
  Lanes square = Lanes::Zero();
  for (int i = 4; i >= 0; --i) {
    step[i] = system[i][5];
    for (int j = i + 1; j < 5; ++j) step[i] += system[i][j] * step[j];
    step[i] *= -system[i][i];
    square += step[i].square();
  }
  const Lanes shrink = kMaxStep / square.sqrt().max(kMaxStep);
  for (Lanes& entry : step) entry *= shrink;
  return step;
}

}  // namespace

[[gnu::flatten]] std::array<Motion, kLanes> SolveFivePoints(
    const std::array<FivePoints, kLanes>& samples, const Eigen::Matrix3d& rotation) {
  Vectors turned[8];  // the first rays in the second view, then the rotation's columns
  Vectors second[5];
  Vectors travel[3];  // the translation and its two tangents, right-handed
  for (int lane = 0; lane < kLanes; ++lane) {
    for (int k = 0; k < 5; ++k) {
      turned[k].Set(lane, rotation * samples[lane].matches[k].first);
      second[k].Set(lane, samples[lane].matches[k].second);
    }
    const Eigen::Vector3d direction = samples[lane].direction.normalized();
    const Eigen::Matrix<double, 3, 2> tangents = TangentsOf(direction);
    for (int k = 0; k < 3; ++k) {
      turned[5 + k].Set(lane, rotation.col(k));
      travel[k].Set(lane, k ? tangents.col(k - 1) : direction);
    }
  }
  const auto& [t, u, v] = travel;
  for (int iteration = 0; iteration < kIterations; ++iteration) {
    Lanes rows[5][6];
    for (int k = 0; k < 5; ++k) {
      const Vectors by_turn = turned[k].Cross(second[k].Cross(t));
      const Vectors normal = turned[k].Cross(second[k]);
      rows[k][0] = by_turn.x, rows[k][1] = by_turn.y, rows[k][2] = by_turn.z;
      rows[k][3] = normal.Dot(u), rows[k][4] = normal.Dot(v), rows[k][5] = normal.Dot(t);
    }
    const auto [x, y, z, a, b] = NewtonStep(rows);
    Turn({x, y, z}, turned);
    Turn({a * v.x - b * u.x, a * v.y - b * u.y, a * v.z - b * u.z}, travel);
  }
  std::array<Motion, kLanes> motions;
  for (int lane = 0; lane < kLanes; ++lane) {
    for (int k = 0; k < 3; ++k) motions[lane].rotation.col(k) = turned[5 + k].At(lane);
    motions[lane].translation = t.At(lane);
  }
  return motions;
}

}  // namespace glomap_ext
