#pragma once

#include <span>

#include "problems/scene.h"
#include "solver/parallel.h"

namespace glomap_ext {

// The start of global positioning. Each image in `order` is solved with the points that it shares
// with the images before it, starting from its parent (-1: none). `scene` holds bearings; its
// centres and points are replaced, and a rotation is corrected where the points disagree with it.
// With `resects`, they decide it wherever they can.
void ChainImages(Scene& scene, std::span<const int> order, std::span<const int> parents,
                 bool resects, const Executor& executor);

}  // namespace glomap_ext
