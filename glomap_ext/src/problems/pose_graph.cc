#include "problems/pose_graph.h"

#include <limits>

#include "geometry/rotation.h"
#include "problems/limits.h"

namespace glomap_ext {
namespace {

template <int N>
class GraphProblem : public LeastSquaresProblem<N> {
 public:
  explicit GraphProblem(PoseGraph& graph) : graph_(graph), system_(LayOut(graph)) {}

  const BlockPattern& pattern() const { return system_.pattern; }

  const BlockSystem<N>& Linearize() override {
    system_.SetZero();
    for (const GraphEdge& edge : graph_.edges) {
      const EdgeTerms terms = EvaluateEdge(edge, graph_.nodes);
      const auto residual = terms.residual.template head<kUsed>();
      const double root = std::sqrt(edge.loss(residual.squaredNorm()).slope);
      const int nodes[2] = {edge.first, edge.second};
      const Jacobian jacobians[2] = {Padded(root, terms.d_first), Padded(root, terms.d_second)};
      for (int i = 0; i < 2; ++i) {
        system_.gradient[nodes[i]] += jacobians[i].lazyProduct(root * residual);
        for (int j = 0; j < 2; ++j) {
          if (nodes[i] < nodes[j]) continue;
          AddOuter<N, kUsed>(jacobians[i], jacobians[j], system_.free[nodes[j]],
                             system_.At(nodes[i], nodes[j]));
        }
      }
    }
    return system_;
  }

  double Try(const std::vector<Segment<N>>& step) override {
    trial_ = graph_.nodes;
    for (size_t index = 0; index < trial_.size(); ++index) {
      GraphNode& node = trial_[index];
      node.cam_from_world =
          RotationFromVector(step[index].template head<3>()) * node.cam_from_world;
      if constexpr (N == 8) {
        node.center += step[index].template segment<3>(GraphNode::kCenter);
        node.log_scale = ClampLog(node.log_scale + step[index][GraphNode::kLogScale]);
      }
      if (!InRange(step[index]) || !InRange(node.center))
        return std::numeric_limits<double>::infinity();
    }
    double cost = 0;
    for (const GraphEdge& edge : graph_.edges) {
      cost +=
          edge.loss(EvaluateEdge(edge, trial_).residual.template head<kUsed>().squaredNorm()).cost;
    }
    return cost;
  }

  void Accept() override { graph_.nodes.swap(trial_); }

 private:
  static constexpr int kUsed = N - 1;
  using Jacobian = Eigen::Matrix<double, N, kUsed>;

  static Jacobian Padded(double weight, const Block<7>& jacobian) {
    Jacobian transposed = Jacobian::Zero();
    transposed.template topRows<kUsed>() =
        weight * jacobian.topLeftCorner<kUsed, kUsed>().transpose();
    return transposed;
  }

  static BlockSystem<N> LayOut(const PoseGraph& graph) {
    std::vector<std::vector<int>> neighbours(graph.nodes.size());
    for (const GraphEdge& edge : graph.edges) {
      neighbours[std::min(edge.first, edge.second)].push_back(std::max(edge.first, edge.second));
    }
    std::vector<FreeMask> free = graph.free;
    for (FreeMask& mask : free) mask &= (1 << kUsed) - 1;
    return {BlockPattern(std::move(neighbours)), std::move(free)};
  }

  PoseGraph& graph_;
  BlockSystem<N> system_;
  std::vector<GraphNode> trial_;
};

template <int N>
SolverSummary Solve(PoseGraph& graph, const SolverOptions& options) {
  GraphProblem<N> problem(graph);
  return Minimize(problem, problem.pattern(), options);
}

}  // namespace

EdgeTerms EvaluateEdge(const GraphEdge& edge, const std::vector<GraphNode>& nodes) {
  constexpr int kRotation = GraphNode::kRotation, kCenter = GraphNode::kCenter;
  constexpr int kLogScale = GraphNode::kLogScale;
  const GraphNode &first = nodes[edge.first], &second = nodes[edge.second];
  EdgeTerms terms = {Segment<7>::Zero(), Block<7>::Zero(), Block<7>::Zero()};

  const Eigen::Vector3d turn = VectorFromRotation(edge.second_from_first * first.cam_from_world *
                                                  second.cam_from_world.transpose());
  const Eigen::Matrix3d d_turn = edge.weights[0] * InverseLeftJacobian(turn);
  terms.residual.segment<3>(kRotation) = edge.weights[0] * turn;
  terms.d_first.block<3, 3>(kRotation, kRotation) = d_turn * edge.second_from_first;
  terms.d_second.block<3, 3>(kRotation, kRotation) = -d_turn.transpose();

  const Eigen::Matrix3d d_center =
      edge.weights[1] * std::exp(-first.log_scale) * first.cam_from_world;
  const Eigen::Vector3d offset = d_center * (second.center - first.center);
  terms.residual.segment<3>(kCenter) = offset - edge.weights[1] * edge.second_center_in_first;
  terms.d_first.block<3, 3>(kCenter, kRotation) = -CrossMatrix(offset);
  terms.d_first.block<3, 3>(kCenter, kCenter) = -d_center;
  terms.d_first.block<3, 1>(kCenter, kLogScale) = -offset;
  terms.d_second.block<3, 3>(kCenter, kCenter) = d_center;

  terms.residual[kLogScale] =
      edge.weights[2] * (second.log_scale - first.log_scale - edge.log_scale_ratio);
  terms.d_first(kLogScale, kLogScale) = -edge.weights[2];
  terms.d_second(kLogScale, kLogScale) = edge.weights[2];
  return terms;
}

SolverSummary SolvePoseGraph(PoseGraph& graph, bool rotations_only, const SolverOptions& options) {
  return rotations_only ? Solve<4>(graph, options) : Solve<8>(graph, options);
}

}  // namespace glomap_ext
