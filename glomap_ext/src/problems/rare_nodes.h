#pragma once

#include <array>
#include <cmath>

#include "problems/observation_terms.h"
#include "solver/loss.h"
#include "solver/schur_accumulator.h"

namespace glomap_ext {

// An observation's nodes, ascending: its image, its lens's blocks and its shift; -1 if fixed.
using ObservationNodes = std::array<int, 2 + Lens::kBlocks>;

// Adds the terms in those after the lens's first block, which most problems hold fixed.
[[gnu::noinline, gnu::flatten]] inline void LinearizeRareNodes(
    const View& view, const Observation& observation, const AnchoredPoint& point, const Loss& loss,
    const ObservationNodes& nodes, SchurAccumulator<8>& accumulator) {
  const ObservationTerms<Reprojection> terms(view, observation, point);
  const GeneralReprojection whole = terms.EvaluateWholeLens();
  if (!whole.is_seen) return;
  const double root = std::sqrt(loss(SquaredNorm(whole.value)).slope);
  const ImageResidual residual = {true, root * whole.value, root * whole.d_point,
                                  root * whole.d_lens.topRows<8>()};
  std::array<Eigen::Matrix<double, 8, 2>, 2 + Lens::kBlocks> d_nodes;
  d_nodes.front() = terms.ByImage(residual);
  for (int block = 0; block < Lens::kBlocks; ++block) {
    d_nodes[1 + block] = root * whole.d_lens.middleRows<8>(8 * block);
  }
  d_nodes.back().setZero();
  d_nodes.back().topRows<2>() = residual.d_lens.middleRows<2>(Lens::kCenterX);
  const Eigen::Matrix<double, 3, 2> d_point = terms.ByPoint<2>(residual.d_point, point.Tangents());
  for (size_t late = 2; late < nodes.size(); ++late) {
    if (nodes[late] < 0) continue;
    accumulator.Add<2>(nodes[late], d_nodes[late], d_point, residual.value);
    for (size_t early = 0; early < late; ++early) {
      if (nodes[early] < 0) continue;
      accumulator.AddCross<2>(nodes[late], d_nodes[late], nodes[early], d_nodes[early]);
    }
  }
}

}  // namespace glomap_ext
