#pragma once

#include <Eigen/Core>

// Several small problems side by side, so that they share the vector registers.

namespace glomap_ext {

constexpr int kLanes = 8;
using Lanes = Eigen::Array<double, kLanes, 1>;

// A vector in each lane.
struct Vectors {
  Lanes x, y, z;

  void Set(int lane, const Eigen::Vector3d& v) {
    x[lane] = v.x(), y[lane] = v.y(), z[lane] = v.z();
  }
  Eigen::Vector3d At(int lane) const { return {x[lane], y[lane], z[lane]}; }
  static Vectors All(const Eigen::Vector3d& v) {
    return {Lanes::Constant(v.x()), Lanes::Constant(v.y()), Lanes::Constant(v.z())};
  }
  // This, less `factor` times `b`.
  Vectors Less(const Lanes& factor, const Vectors& b) const {
    return {x - factor * b.x, y - factor * b.y, z - factor * b.z};
  }
  Lanes Dot(const Vectors& b) const { return x * b.x + y * b.y + z * b.z; }
  Vectors Cross(const Vectors& b) const {
    return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x};
  }
};

}  // namespace glomap_ext
