#include <optional>

#include "bindings/arrays.h"
#include "bindings/bindings.h"
#include "features/matching.h"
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

nb::object MatchDescriptors(nb::handle first, nb::handle second, float max_ratio) {
  const Input<std::uint8_t> sources(first, "descriptors", {kAny, 128});
  const Input<std::uint8_t> targets(second, "descriptors", {kAny, 128});
  const auto rows = [](const Input<std::uint8_t>& all) {
    return std::span(reinterpret_cast<const Descriptor*>(all.data()), all.rows());
  };
  Output<int> matches({static_cast<size_t>(sources.rows())});
  {
    const nb::gil_scoped_release release;
    std::ranges::copy(MatchSift(rows(sources), rows(targets), max_ratio), matches.data());
  }
  return matches.ToPython();
}

}  // namespace

void BindFeatures(nb::module_& module) {
  module.def("extract_sift", &Sift, nb::arg(), nb::arg().none(), nb::arg(), nb::arg());
  module.def("match_sift", &MatchDescriptors);
}

}  // namespace glomap_ext
