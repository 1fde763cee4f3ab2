#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "tracking/sampling.h"

namespace glomap_ext {

// Pixel p of level l lies at p * 2^l of level 0.
using Pyramid = std::vector<GreyImage>;

// The levels for a picture of at least 2x2, still without pixels.
Pyramid LayOutPyramid(int width, int height);

// Writes each level's pixels. Level 0 is blurred a little too, which takes out compression noise
// and what bilinear sampling would alias.
void FillPyramid(const std::uint8_t* picture, const Pyramid& layout,
                 std::span<std::uint16_t* const> levels);

}  // namespace glomap_ext
