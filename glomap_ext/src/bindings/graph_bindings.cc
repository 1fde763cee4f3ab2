#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "problems/components.h"
#include "problems/pose_graph.h"

namespace glomap_ext {
namespace {

PoseGraph ReadGraph(nb::handle nodes, nb::handle edges) {
  PoseGraph graph;
  const auto centers = Field<double>(nodes, "centers", {kAny, 3});
  const auto rotations = Field<double>(nodes, "cam_from_world", {centers.rows(), 3, 3});
  const auto scales = Field<double>(nodes, "log_scales", {centers.rows()});
  for (int i = 0; i < centers.rows(); ++i) {
    Require(std::abs(scales[i]) <= kMaxLog, "log_scales", "is too large");
    graph.nodes.push_back({rotations.Rotation(i), centers.Row<3>(i), scales[i]});
  }

  const auto pairs = Indices(edges, "pairs", {kAny, 2}, centers.rows());
  const int count = pairs.rows();
  const auto turns = Field<double>(edges, "second_from_first", {count, 3, 3});
  const auto offsets = Field<double>(edges, "second_center_in_first", {count, 3});
  const auto ratios = Field<double>(edges, "log_scale_ratios", {count});
  const auto weights = Field<double>(edges, "weights", {count, 3});
  const std::vector<Loss> losses = ReadLosses(edges.attr("losses"));
  const auto loss_indices = Indices(edges, "loss_indices", {count}, std::ssize(losses));
  for (int k = 0; k < count; ++k) {
    const Eigen::Vector2i ends = pairs.Row<2>(k).cast<int>();
    Require(ends[0] != ends[1], "pairs", "must join two different nodes");
    graph.edges.push_back({ends[0], ends[1], turns.Rotation(k), offsets.Row<3>(k), ratios[k],
                           weights.Row<3>(k), losses[loss_indices[k]]});
  }
  return graph;
}

nb::tuple SolveGraph(nb::handle nodes, nb::handle edges, nb::handle is_fixed, bool rotations_only,
                     nb::handle solver_options) {
  PoseGraph graph = ReadGraph(nodes, edges);
  const size_t count = graph.nodes.size();
  const Input<bool> fixed(is_fixed, "is_fixed", {std::ssize(graph.nodes)});
  for (size_t i = 0; i < count; ++i) graph.free.push_back(fixed[i] ? 0 : 0xff);
  const SolverOptions options = ReadSolverOptions(solver_options);
  SolverSummary summary;
  {
    const nb::gil_scoped_release release;
    summary = SolvePoseGraph(graph, rotations_only, options);
  }
  Output<double> rotations({count, 3, 3}), centers({count, 3}), scales({count});
  for (size_t i = 0; i < count; ++i) {
    rotations.Set(i, graph.nodes[i].cam_from_world);
    centers.Set(i, graph.nodes[i].center);
    scales.data()[i] = graph.nodes[i].log_scale;
  }
  return nb::make_tuple(nb::make_tuple(rotations.ToPython(), centers.ToPython(), scales.ToPython()),
                        ToPython(summary));
}

nb::tuple EvaluateGraph(nb::handle nodes, nb::handle edges) {
  const PoseGraph graph = ReadGraph(nodes, edges);
  const size_t count = graph.edges.size();
  Output<double> residuals({count, 7}), jacobians({count, 2, 7, 7});
  for (size_t k = 0; k < count; ++k) {
    const EdgeTerms terms = EvaluateEdge(graph.edges[k], graph.nodes);
    residuals.Set(k, terms.residual);
    jacobians.Set(2 * k, terms.d_first);
    jacobians.Set(2 * k + 1, terms.d_second);
  }
  return nb::make_tuple(residuals.ToPython(), jacobians.ToPython());
}

nb::tuple Components(nb::handle node_links, std::int64_t count) {
  const Input<std::int32_t> links(node_links, "links", {kAny, 2});
  Require(count >= 0 && count < std::numeric_limits<int>::max(), "count", "is out of range");
  const std::span ends(links.data(), links.size());
  Require(std::ranges::all_of(ends, [&](int node) { return node >= 0 && node < count; }), "links",
          "is out of range");
  const auto size = static_cast<size_t>(count);
  Output<std::int32_t> labels({size}), members({size});
  {
    const nb::gil_scoped_release release;
    FindComponents(ends, {labels.data(), size}, {members.data(), size});
  }
  return nb::make_tuple(labels.ToPython(), members.ToPython());
}

}  // namespace

void BindPoseGraph(nb::module_& module) {
  module.def("components", &Components);
  module.def("solve_pose_graph", &SolveGraph);
  module.def("evaluate_pose_graph", &EvaluateGraph);
}

}  // namespace glomap_ext
