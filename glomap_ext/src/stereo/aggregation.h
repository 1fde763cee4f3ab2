#pragma once

// Semi-global matching: each pixel's label is the cheapest along its row and its column.

namespace glomap_ext {

struct CostVolume {
  const float* costs;         // (height, width, labels)
  int width, height, labels;  // a multiple of 8
  // (height, width, 2) the cost of a jump from the pixel on the left, and from the one above.
  const float* jumps;
};

// For labels in the order of their depths, of which neighbours cost `step`. They are interpolated.
void ChooseDepths(const CostVolume& volume, float step, float* labels);

// For labels that are surfaces, with `log_depths` shaped as the costs. A change costs the share
// `crease` of a jump where two surfaces meet, and all of it where they are `gap` apart.
void ChooseSurfaces(const CostVolume& volume, const float* log_depths, float crease, float gap,
                    int* labels);

}  // namespace glomap_ext
