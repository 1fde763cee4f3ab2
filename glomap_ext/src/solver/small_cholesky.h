#pragma once

#include <Eigen/Core>
#include <cmath>

namespace glomap_ext {

// For a positive definite matrix, of which the lower triangle is read; else solutions are not
// finite. Each size of Eigen's LLT takes five seconds to compile.
template <int N>
class SmallCholesky {
 public:
  explicit SmallCholesky(const Eigen::Matrix<double, N, N>& matrix) {
    for (int row = 0; row < N; ++row) {
      for (int column = 0; column <= row; ++column) {
        double rest = matrix(row, column);
        for (int k = 0; k < column; ++k) rest -= factor_[row][k] * factor_[column][k];
        factor_[row][column] = column < row ? rest * factor_[column][column] : 1 / std::sqrt(rest);
      }
    }
  }

  Eigen::Matrix<double, N, 1> Solve(Eigen::Matrix<double, N, 1> vector) const {
    for (int row = 0; row < N; ++row) {
      for (int k = 0; k < row; ++k) vector[row] -= factor_[row][k] * vector[k];
      vector[row] *= factor_[row][row];
    }
    for (int row = N - 1; row >= 0; --row) {
      for (int k = row + 1; k < N; ++k) vector[row] -= factor_[k][row] * vector[k];
      vector[row] *= factor_[row][row];
    }
    return vector;
  }

 private:
  double factor_[N][N];  // with the diagonal inverted
};

}  // namespace glomap_ext
