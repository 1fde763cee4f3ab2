#include <optional>

#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "features/descriptors.h"
#include "features/sift.h"

namespace glomap_ext {
namespace {

nb::tuple Sift(nb::handle grey, nb::handle usable, int max_features, float min_contrast) {
  const Input<std::uint8_t> picture(grey, "a picture", {kAny, kAny});
  const int height = picture.rows();
  const auto width = static_cast<std::int64_t>(height > 0 ? picture.size() / height : 0);
  Require(height <= 1 << 15 && width <= 1 << 15, "a picture", "is too large");
  std::optional<Input<std::uint8_t>> mask;
  if (!usable.is_none()) mask = Input<std::uint8_t>(usable, "mask", {height, width});
  Require(max_features >= 0 && min_contrast > 0, "the limits", "must be positive");
  std::vector<SiftFeature> features;
  {
    const nb::gil_scoped_release release;
    using Bytes = Eigen::Array<std::uint8_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
    features = ExtractSift(Bytes::Map(picture.data(), height, width).cast<float>(),
                           mask ? mask->data() : nullptr, max_features, min_contrast);
  }
  const size_t count = features.size();
  Output<float> centers({count, 2}), sigmas({count}), angles({count});
  Output<std::uint8_t> descriptors({count, 128});
  for (size_t k = 0; k < count; ++k) {
    centers.Set(k, features[k].center);
    sigmas.data()[k] = features[k].sigma;
    angles.data()[k] = features[k].angle;
    std::copy_n(features[k].descriptor.data(), 128, descriptors.data() + 128 * k);
  }
  return nb::make_tuple(centers.ToPython(), sigmas.ToPython(), angles.ToPython(),
                        descriptors.ToPython());
}

nb::tuple MostSimilar(nb::handle source_descriptors, nb::handle target_descriptors) {
  const Input<std::uint8_t> sources(source_descriptors, "sources", {kAny, kDescriptorSize});
  const Input<std::uint8_t> targets(target_descriptors, "targets", {kAny, kDescriptorSize});
  Require(targets.rows() > 0, "targets", "must not be empty");
  const size_t count = sources.rows();
  Output<std::int64_t> rows({count});
  Output<float> firsts({count}), seconds({count});
  Output<bool> is_mutual({count});
  {
    const nb::gil_scoped_release release;
    const std::vector<DescriptorMatch> matches =
        MatchDescriptors({sources.data(), sources.size()}, {targets.data(), targets.size()});
    for (size_t k = 0; k < count; ++k) {
      rows.data()[k] = matches[k].target;
      firsts.data()[k] = matches[k].similarity;
      seconds.data()[k] = matches[k].second_similarity;
      is_mutual.data()[k] = matches[k].is_mutual;
    }
  }
  return nb::make_tuple(rows.ToPython(), firsts.ToPython(), seconds.ToPython(),
                        is_mutual.ToPython());
}

}  // namespace

void BindFeatures(nb::module_& module) {
  module.def("most_similar", &MostSimilar);
  module.def("extract_sift", &Sift, nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
}

}  // namespace glomap_ext
