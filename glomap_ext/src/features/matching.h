#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

namespace glomap_ext {

using Descriptor = std::array<std::uint8_t, 128>;

// For each source, the target that is nearest to it as RootSIFT, or -1. It must be mutual, and
// nearer than `max_ratio` times the second nearest.
std::vector<int> MatchSift(std::span<const Descriptor> sources, std::span<const Descriptor> targets,
                           float max_ratio);

}  // namespace glomap_ext
