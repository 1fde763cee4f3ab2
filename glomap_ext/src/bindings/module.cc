#include "bindings/bindings.h"
#include "solver/parallel.h"
#include "tracking/patch_matching.h"
#include "two_view/relative_pose.h"

namespace {

bool SupportsAvx2() {
#if defined(__x86_64__) && defined(__GNUC__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

}  // namespace

// The extra level expands the name before NB_MODULE pastes it.
#define DEFINE_MODULE(name, variable) NB_MODULE(name, variable)

DEFINE_MODULE(GLOMAP_EXT_MODULE, module) {
  module.def("supports_avx2", &SupportsAvx2);
  module.def("sharable_seconds", &glomap_ext::SharableSeconds);
  module.attr("MAX_THREADS") = glomap_ext::kMaxThreads;
  module.attr("MAX_POINT_VARIANCE") = glomap_ext::kMaxPointVariance;
  module.attr("MIN_ANCHORS") = glomap_ext::kMinAnchors;
  module.attr("MIN_PAIR_INLIERS") = glomap_ext::kMinPairInliers;
  glomap_ext::BindCameras(module);
  glomap_ext::BindFeatures(module);
  glomap_ext::BindScene(module);
  glomap_ext::BindPoseGraph(module);
  glomap_ext::BindPosterior(module);
  glomap_ext::BindStereo(module);
  glomap_ext::BindTracking(module);
  glomap_ext::BindTwoView(module);
}
