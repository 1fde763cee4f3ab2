#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <Eigen/Geometry>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <initializer_list>
#include <limits>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "problems/limits.h"
#include "solver/levenberg_marquardt.h"
#include "solver/loss.h"

// Checked conversions from and to Python. No array reaches the maths without passing here.

namespace glomap_ext {

namespace nb = nanobind;

using RowMatrix3d = Eigen::Matrix<double, 3, 3, Eigen::RowMajor>;

constexpr std::int64_t kAny = -1;

[[noreturn]] inline void Refuse(const char* name, const char* demand) {
  throw std::invalid_argument(std::string(name) + " " + demand);
}

EIGEN_ALWAYS_INLINE void Require(bool condition, const char* name, const char* demand) {
  if (!condition) Refuse(name, demand);
}

enum class Values { kChecked, kUnchecked };

template <typename T>
class Input {
 public:
  Input(nb::handle object, const char* name, std::initializer_list<std::int64_t> shape,
        [[maybe_unused]] Values check = Values::kChecked) {
    Require(nb::try_cast(object, array_), name, "must be a numeric array");
    Require(array_.ndim() == shape.size(), name, "has the wrong number of dimensions");
    size_t axis = 0;
    for (const std::int64_t length : shape) {
      const auto actual = static_cast<std::int64_t>(array_.shape(axis++));
      Require(length == kAny || actual == length, name, "has the wrong shape");
    }
    Require(array_.shape(0) < std::numeric_limits<int>::max() / 4, name, "is too long");
    Require(size() == 0 || reinterpret_cast<std::uintptr_t>(data()) % alignof(T) == 0, name,
            "must be aligned in memory");
    if constexpr (std::is_floating_point_v<T>) {
      Require(check == Values::kUnchecked || IsInRange(), name, "must be finite and at most 1e18");
    }
  }

  int rows() const { return static_cast<int>(array_.shape(0)); }
  int columns() const { return static_cast<int>(array_.shape(1)); }
  size_t size() const { return array_.size(); }
  bool IsInRange() const { return InRange(Eigen::ArrayX<T>::Map(data(), size())); }
  const T* data() const { return array_.data(); }
  T operator[](size_t index) const { return data()[index]; }

  template <int kLength>
  Eigen::Map<const Eigen::Matrix<T, kLength, 1>> Row(size_t index) const {
    return Eigen::Map<const Eigen::Matrix<T, kLength, 1>>(data() + kLength * index);
  }

  Eigen::Matrix3d Rotation(size_t index) const {
    const Eigen::Matrix3d matrix = RowMatrix3d::Map(data() + 9 * index);
    Require((matrix.transpose() * matrix).isIdentity(1e-4), "a rotation", "is not orthonormal");
    Require(matrix.col(0).cross(matrix.col(1)).dot(matrix.col(2)) > 0, "a rotation",
            "is a reflection");
    return matrix;
  }

 private:
  nb::ndarray<const T, nb::c_contig, nb::device::cpu> array_;
};

template <typename T>
Input<T> Field(nb::handle owner, const char* name, std::initializer_list<std::int64_t> shape) {
  return Input<T>(nb::object(owner.attr(name)), name, shape);
}

template <typename T>
T Scalar(nb::handle owner, const char* name) {
  T value{};
  Require(nb::try_cast(nb::object(owner.attr(name)), value), name, "has the wrong type or size");
  return value;
}

// Read as 64-bit, so that a huge index cannot wrap into range.
inline Input<std::int64_t> Indices(nb::handle owner, const char* name,
                                   std::initializer_list<std::int64_t> shape, std::int64_t end,
                                   std::int64_t begin = 0) {
  Input<std::int64_t> indices = Field<std::int64_t>(owner, name, shape);
  for (size_t k = 0; k < indices.size(); ++k) {
    Require(indices[k] >= begin && indices[k] < end, name, "is out of range");
  }
  return indices;
}

// Where each of `count` runs begins among `total` items, and where the last one ends.
inline std::vector<int> Starts(nb::handle owner, const char* name, std::int64_t count,
                               std::int64_t total) {
  const Input<std::int64_t> given = Indices(owner, name, {count + 1}, total + 1);
  const std::vector<int> starts(given.data(), given.data() + given.size());
  Require(starts[0] == 0 && starts.back() == total && std::ranges::is_sorted(starts), name,
          "must rise from 0 to the number of items");
  return starts;
}

// A new array, to be filled before Python sees it.
template <typename T>
class Output {
 public:
  Output(std::initializer_list<size_t> shape) {
    size_t size = 1;
    for (const size_t length : shape) size *= length;
    std::unique_ptr<T[]> storage(new T[size]);
    const nb::capsule owner(storage.get(),
                            [](void* data) noexcept { delete[] static_cast<T*>(data); });
    array_ = nb::ndarray<nb::numpy, T>(storage.release(), shape, owner);
  }

  T* data() { return array_.data(); }

  // Stores item `index` of the first axis.
  template <typename Derived>
  void Set(size_t index, const Eigen::MatrixBase<Derived>& item) {
    T* target = data() + index * item.size();
    for (int row = 0; row < item.rows(); ++row) {
      for (int column = 0; column < item.cols(); ++column) *target++ = item(row, column);
    }
  }

  nb::object ToPython() { return array_.cast(); }

 private:
  nb::ndarray<nb::numpy, T> array_;
};

inline std::vector<Loss> ReadLosses(nb::handle sequence) {
  std::vector<Loss> losses;
  for (const nb::handle item : sequence) {
    const int kind = Scalar<int>(item, "kind");
    const double scale = Scalar<double>(item, "scale");
    const double weight = Scalar<double>(item, "weight");
    Require(kind >= 0 && kind < Loss::kNumKinds, "a loss", "is of an unknown kind");
    Require(scale > 1e-18 && scale < 1e18 && weight >= 0 && weight < 1e18, "a loss",
            "needs a finite positive scale and a finite weight that is not negative");
    losses.push_back({static_cast<Loss::Kind>(kind), scale, weight});
  }
  Require(losses.size() <= 256, "losses", "may hold 256 at most");
  return losses;
}

// To be used with the GIL released. It lets Python handle signals, so that Ctrl-C works.
inline Executor MakeExecutor(int threads) {
  using Clock = std::chrono::steady_clock;
  Require(threads >= 1 && threads <= kMaxThreads, "threads", "is out of range");
  return {threads, [last = Clock::now()]() mutable {
            if (Clock::now() - last < std::chrono::milliseconds(100)) return;
            last = Clock::now();
            const nb::gil_scoped_acquire gil;
            if (PyErr_CheckSignals() != 0) throw nb::python_error();
          }};
}

inline SolverOptions ReadSolverOptions(nb::handle options) {
  const SolverOptions result = {
      Scalar<int>(options, "max_iterations"), Scalar<double>(options, "tolerance"),
      MakeExecutor(Scalar<int>(options, "threads")), Scalar<double>(options, "max_fill_work")};
  Require(result.max_iterations >= 0 && result.max_fill_work >= 0 && result.tolerance >= 0,
          "solver options", "must not be negative");
  return result;
}

inline nb::tuple ToPython(const SolverSummary& summary) {
  return nb::make_tuple(summary.initial_cost, summary.final_cost, summary.iterations,
                        summary.converged);
}

}  // namespace glomap_ext
