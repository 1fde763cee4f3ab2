#include "tracking/pyramid.h"

#include <algorithm>

namespace glomap_ext {
namespace {

constexpr int kMinHalvedSide = 24;

// Mirrors about the outermost pixels.
int Reflect(int index, int size) {
  return std::clamp(index < 0 ? -index : std::min(index, 2 * size - 2 - index), 0, size - 1);
}

template <typename Sum>
void ReflectEnds(Sum* line, int width) {
  for (const int x : {-2, -1, width, width + 1}) line[x] = line[Reflect(x, width)];
}

// By [1 2 1] / 4 each way, and times 256.
void Blur(const std::uint8_t* picture, int width, int height, std::uint16_t* result) {
  std::vector<std::uint16_t> padded(width + 4);
  std::uint16_t* const line = padded.data() + 2;
  for (int y = 0; y < height; ++y, result += width) {
    const auto row = [&](int offset) { return picture + Reflect(y + offset, height) * width; };
    const std::uint8_t *const a = row(-1), *const b = row(0), *const c = row(1);
    for (int x = 0; x < width; ++x) line[x] = a[x] + 2 * b[x] + c[x];
    ReflectEnds(line, width);
    for (int x = 0; x < width; ++x) result[x] = 16 * (line[x - 1] + 2 * line[x] + line[x + 1]);
  }
}

// Every second pixel after a blur by [1 4 6 4 1] each way, whose sum is shifted right by `kShift`.
template <typename Sum, int kShift, typename Pixel>
void Halve(const Pixel* picture, int width, int height, std::uint16_t* result) {
  const int half = (width + 1) / 2;
  std::vector<Sum> padded(width + 4);
  Sum* const line = padded.data() + 2;
  for (int y = 0; y < height; y += 2, result += half) {
    const auto row = [&](int offset) { return picture + Reflect(y + offset, height) * width; };
    const Pixel *const a = row(-2), *const b = row(-1), *const c = row(0);
    const Pixel *const d = row(1), *const e = row(2);
    for (int x = 0; x < width; ++x) line[x] = a[x] + 4 * (b[x] + d[x]) + 6 * c[x] + e[x];
    ReflectEnds(line, width);
    for (int x = 0; x < half; ++x) {
      const Sum* const at = line + 2 * x;
      const Sum sum = at[-2] + 4 * (at[-1] + at[1]) + 6 * at[0] + at[2];
      result[x] = (sum + (1 << kShift) / 2) >> kShift;
    }
  }
}

}  // namespace

Pyramid LayOutPyramid(int width, int height) {
  Pyramid layout = {{nullptr, width, height}};
  while (std::min(width, height) >= kMinHalvedSide) {
    width = (width + 1) / 2;
    height = (height + 1) / 2;
    layout.push_back({nullptr, width, height});
  }
  return layout;
}

void FillPyramid(const std::uint8_t* picture, const Pyramid& layout,
                 std::span<std::uint16_t* const> levels) {
  Blur(picture, layout[0].width, layout[0].height, levels[0]);
  for (size_t level = 1; level < layout.size(); ++level) {
    const int width = layout[level - 1].width, height = layout[level - 1].height;
    if (level == 1) {
      Halve<std::uint16_t, 0>(picture, width, height, levels[level]);
    } else {
      Halve<std::uint32_t, 8>(levels[level - 1], width, height, levels[level]);
    }
  }
}

}  // namespace glomap_ext
