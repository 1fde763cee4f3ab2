// The page's content, with the fields of content.py. Arrays arrive flat.

const ARRAY_TYPES = { f4: Float32Array, i4: Int32Array, u2: Uint16Array, u1: Uint8Array };

function readPage() {
  return JSON.parse(document.getElementById("data").textContent, (_, value) => {
    if (typeof value?.base64 !== "string" || !ARRAY_TYPES[value.dtype]) return value;
    const text = atob(value.base64);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    return new ARRAY_TYPES[value.dtype](bytes.buffer);
  });
}

// A step's frame and time as its own input counts them, and that input's name.
function sourceOf({ steps, inputs }, step) {
  const { name = "", first_frame = 0, first_time = 0 } = inputs[steps.inputs?.[step]] ?? {};
  const frame = steps.frames && `${steps.frames[step] - first_frame}${name && ` of ${name}`}`;
  return { frame, time: Math.max(steps.times[step] - first_time, name ? 0 : -Infinity) };
}

function row(array, index, width) {
  return Array.from(array.subarray(width * index, width * (index + 1)));
}

function nearestIndex(ascending, value) {
  let low = 0;
  let high = ascending.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (ascending[middle] <= value) low = middle;
    else high = middle;
  }
  return value - ascending[low] <= ascending[high] - value ? low : high;
}

function clamp(value, low, high) {
  return Math.min(high, Math.max(low, value));
}
