// The eye of the 3D view, and the gestures that move it. z is up.

const EYE_FOCAL = 2.4; // in half heights of the view

class Orbit {
  constructor(canvas, onChange) {
    Object.assign(this, { canvas, onChange, target: [0, 0, 0], distance: 1, yaw: 0, pitch: 0 });
    this.pointers = new Map();
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, [event.clientX, event.clientY]);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => this.pointers.delete(event.pointerId);
    canvas.onpointermove = (event) => this.drag(event);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.set({ distance: this.distance * Math.exp(0.0015 * pixels) });
    };
  }

  set(state) {
    Object.assign(this, state);
    this.onChange();
  }

  drag(event) {
    const before = this.pointers.get(event.pointerId);
    if (!before) return;
    const now = [event.clientX, event.clientY];
    const [dx, dy] = [now[0] - before[0], now[1] - before[1]];
    const other = [...this.pointers.values()].find((pointer) => pointer !== before);
    this.pointers.set(event.pointerId, now);
    if (other) {
      const gap = ([x, y]) => Math.max(1, Math.hypot(x - other[0], y - other[1]));
      this.distance *= gap(before) / gap(now);
      this.pan(dx / 2, dy / 2);
    } else if (event.shiftKey || event.buttons > 1) {
      this.pan(dx, dy);
    } else {
      const pitch = clamp(this.pitch + 0.006 * dy, -Math.PI / 2, Math.PI / 2);
      this.set({ yaw: this.yaw - 0.006 * dx, pitch });
    }
  }

  pan(dx, dy) {
    const { right, up } = this.axes();
    const pixel = (2 * this.distance) / EYE_FOCAL / this.canvas.clientHeight;
    this.set({ target: add(this.target, add(scaled(right, -dx * pixel), scaled(up, dy * pixel))) });
  }

  axes() {
    const [sin, cos, level] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.cos(this.pitch)];
    const right = [cos, sin, 0];
    const forward = [-sin * level, cos * level, -Math.sin(this.pitch)];
    return { right, forward, up: cross(right, forward) };
  }

  // Row by row, with the far plane at infinity.
  clipFromWorld() {
    const { right, up, forward } = this.axes();
    const eye = add(this.target, scaled(forward, -this.distance));
    const along = (axis, factor) => scaled([...axis, -dot(axis, eye)], factor);
    const depth = along(forward, 1);
    return [
      ...along(right, (EYE_FOCAL * this.canvas.height) / this.canvas.width),
      ...along(up, EYE_FOCAL),
      ...add(depth, [0, 0, 0, -0.02 * this.distance]),
      ...depth,
    ];
  }
}
