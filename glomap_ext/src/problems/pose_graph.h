#pragma once

#include <Eigen/Core>
#include <vector>

#include "solver/levenberg_marquardt.h"
#include "solver/loss.h"

namespace glomap_ext {

// A camera, and the factor that its part of the map must be scaled by.
struct GraphNode {
  // Rotation averaging uses the first three. A rotation step is applied on the left.
  enum Parameter { kRotation = 0, kCenter = 3, kLogScale = 6 };

  Eigen::Matrix3d cam_from_world;
  Eigen::Vector3d center;
  double log_scale;
};

struct GraphEdge {
  int first, second;  // distinct
  Eigen::Matrix3d second_from_first;
  Eigen::Vector3d second_center_in_first;  // in the first node's unscaled units
  double log_scale_ratio;                  // second less first
  Eigen::Vector3d weights;                 // one over sigma: rotation, position, log scale
  Loss loss;
};

struct PoseGraph {
  std::vector<GraphNode> nodes;
  std::vector<FreeMask> free;
  std::vector<GraphEdge> edges;
};

// Whitened; rows and columns are in the order of GraphNode::Parameter.
struct EdgeTerms {
  Segment<7> residual;
  Block<7> d_first, d_second;
};

EdgeTerms EvaluateEdge(const GraphEdge& edge, const std::vector<GraphNode>& nodes);

// In place. With `rotations_only` this is rotation averaging; otherwise a Sim(3) pose graph.
SolverSummary SolvePoseGraph(PoseGraph& graph, bool rotations_only, const SolverOptions& options);

}  // namespace glomap_ext
