#pragma once

#include <optional>

#include "two_view/pose_fitting.h"

namespace glomap_ext {

// Two motions give a plane the same homography. If `motion` puts most matches on one plane, this
// is the other, with a unit translation of either sign.
std::optional<Motion> PlanarTwin(RayMatches matches, const Motion& motion, double max_error);

}  // namespace glomap_ext
