// Vectors as plain arrays of three.

const add = (a, b) => a.map((value, i) => value + b[i]);
const scaled = (a, factor) => a.map((value) => value * factor);
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];

function rotated([x, y, z, w], vector) {
  const twice = scaled(cross([x, y, z], vector), 2);
  return add(add(vector, scaled(twice, w)), cross([x, y, z], twice));
}

// The corners of the box that holds all but `tail` of the positions at each end of each axis.
function bounds(positions, tail) {
  const count = positions.length / 3;
  const stride = Math.ceil(count / 5000);
  const axes = [0, 1, 2].map((axis) => {
    const values = [];
    for (let i = 0; i < count; i += stride) values.push(positions[3 * i + axis]);
    return Float32Array.from(values).sort();
  });
  const at = (share) => axes.map((values) => values[Math.round(share * (values.length - 1))]);
  return [at(tail), at(1 - tail)];
}
