#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <span>
#include <vector>

namespace glomap_ext {

// Connected components by union-find; `links` holds pairs of nodes. Labels rise with a component's
// first node, and `members` gets the nodes in the order of their labels, then of themselves.
inline void FindComponents(std::span<const std::int32_t> links, std::span<std::int32_t> labels,
                           std::span<std::int32_t> members) {
  // Until it is labelled, a node points to itself or to an earlier one of its component.
  std::iota(labels.begin(), labels.end(), 0);
  const auto root_of = [&](int node) {
    while (labels[node] != node) node = labels[node] = labels[labels[node]];
    return node;
  };
  for (size_t k = 0; k + 1 < links.size(); k += 2) {
    const int first = root_of(links[k]), second = root_of(links[k + 1]);
    labels[std::max(first, second)] = std::min(first, second);
  }
  std::vector<int> places;
  for (int node = 0; node < std::ssize(labels); ++node) {
    const bool is_root = labels[node] == node;
    labels[node] = is_root ? static_cast<int>(places.size()) : labels[labels[node]];
    if (is_root) places.push_back(0);
    ++places[labels[node]];
  }
  std::exclusive_scan(places.begin(), places.end(), places.begin(), 0);
  for (int node = 0; node < std::ssize(labels); ++node) members[places[labels[node]]++] = node;
}

}  // namespace glomap_ext
