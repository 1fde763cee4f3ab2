// The 3D view: the points, cameras, paths and loops of one space at a time.

const MAX_CAMERAS = 1500;

class SpaceView {
  constructor(page, gl) {
    Object.assign(this, { page, canvas: gl.canvas, painter: new Painter(gl) });
    Object.assign(this, { index: -1, step: 0, layers: [], grid: [], markers: [] });
    // The loops of an orbit would hide its object.
    this.hidden = new Set(["Rejected loops", "Accepted loops"]);
    this.orbit = new Orbit(this.canvas, () => this.redraw());
    new ResizeObserver(() => {
      fitCanvas(this.canvas);
      this.draw();
    }).observe(this.canvas);
    this.canvas.ondblclick = byId("view-all").onclick = () => this.fit(0.45, 0.5);
    byId("view-top").onclick = () => this.fit(0, Math.PI / 2);
    byId("view-follow").onclick = () => this.follow(!this.follows);
  }

  show(step) {
    const { steps, spaces } = this.page;
    const index = steps.spaces[step];
    this.step = step;
    if (this.index < 0 || (index >= 0 && index !== this.index)) this.load(Math.max(index, 0));
    this.painter.release(this.markers);
    this.markers = [];
    if (index >= 0) {
      this.markers.push(this.painter.lines(this.frustum(step, 1.5), COLORS.current, 2));
      for (const { times, values, color } of spaces[index].paths) {
        if (steps.inputs && !(times[0] <= steps.times[step] && steps.times[step] <= times.at(-1))) continue;
        const position = row(values, nearestIndex(times, steps.times[step]), 3);
        this.markers.push(this.painter.points(position, color, 9));
      }
      if (this.follows) this.orbit.target = row(steps.centers, step, 3);
    }
    this.redraw();
  }

  follow(follows) {
    this.follows = follows;
    byId("view-follow").setAttribute("aria-pressed", follows);
    if (!follows) return;
    this.orbit.distance = Math.min(this.orbit.distance, 25 * this.cameraSize);
    this.show(this.step);
  }

  fit(yaw, pitch) {
    this.follow(false);
    const narrowness = Math.max(1, this.canvas.clientHeight / this.canvas.clientWidth);
    const distance = 0.92 * EYE_FOCAL * this.radius * narrowness;
    this.orbit.set({ target: this.center, distance, yaw, pitch });
  }

  load(index) {
    const { steps, spaces } = this.page;
    const space = spaces[index];
    this.index = index;
    this.painter.release([...this.grid, ...this.layers.map(({ shape }) => shape)]);
    const own = [...steps.spaces.keys()].filter((step) => steps.spaces[step] === index);
    // Of a comparison only the first path counts: another may have flown off.
    const framed = steps.inputs ? space.paths : space.paths.slice(0, 1);
    const corners = framed.flatMap(({ values }) => bounds(values, 0));
    if (space.points.length) corners.push(...bounds(space.points, 0.03));
    const [low, high] = bounds(corners.flat(), 0);
    const diagonal = Math.hypot(...add(high, scaled(low, -1)));
    this.center = scaled(add(low, high), 0.5);
    this.radius = diagonal / 2 || 1;
    const share = clamp(0.7 / Math.sqrt(own.length), 0.006, 0.055);
    this.cameraSize = diagonal ? this.radius * (steps.frames ? share : 0.06) : 0.6;
    const cell = 10 ** Math.round(Math.log10(this.radius / 5));
    this.grid = [this.painter.lines(this.gridLines(cell, low[2]), COLORS.grid, 1)];
    this.layers = this.makeLayers(space, own).filter(({ shape }) => shape.count > 0);
    byId("layers").replaceChildren(...this.layers.map((layer) => this.toggle(layer)));
    const scale = diagonal ? `Grid: ${shortNumber(cell)} ${space.unit}.` : "";
    byId("space-note").textContent = `${scale} ${space.note}`;
    this.fit(0.45, 0.5);
  }

  makeLayers(space, own) {
    const { painter } = this;
    const { steps } = this.page;
    const layers = [];
    const lines = (name, color, positions, ...style) => {
      layers.push({ name, color, shape: painter.lines(positions, color, ...style) });
    };
    const size = clamp(200 / Math.sqrt(space.points.length / 3), 1.6, 4.5);
    const cloud = painter.points(space.points, space.colors, size);
    layers.push({ name: "Points", color: "#d8c9ae", shape: cloud });
    if (steps.frames) {
      const frusta = (chosen) => {
        const stride = Math.ceil(chosen.length / MAX_CAMERAS);
        return chosen.filter((_, i) => i % stride === 0).flatMap((step) => this.frustum(step, 1));
      };
      lines("Cameras", COLORS.camera, frusta(own.filter((step) => !steps.is_weak[step])), 1.2);
      lines("Weak cameras", COLORS.weak, frusta(own.filter((step) => steps.is_weak[step])), 1.2);
    }
    space.paths.forEach(({ name, color, values }, i) => {
      lines(name, color, values, i === 0 && space.paths.length > 1 && !steps.inputs ? 4.5 : 2.2, true);
    });
    lines("Doubtful path", COLORS.doubtful, space.doubtful, 5);
    for (const { name, color, ends } of space.segments) lines(name, color, ends, 3);
    lines("Rejected loops", COLORS.rejected, this.loopLines(0), 1.6);
    lines("Accepted loops", COLORS.accepted, this.loopLines(1), 1.6);
    return layers;
  }

  toggle({ name, color }) {
    const onchange = () => {
      if (!this.hidden.delete(name)) this.hidden.add(name);
      this.redraw();
    };
    const box = element("input", { type: "checkbox", checked: !this.hidden.has(name), onchange });
    return element("label", {}, box, legendKey(name, color));
  }

  frustum(step, enlargement) {
    const { centers, rotations, half_views } = this.page.steps;
    const [apex, rotation] = [row(centers, step, 3), row(rotations, step, 4)];
    const [x, y] = row(half_views, step, 2);
    const place = (ray) => add(apex, scaled(rotated(rotation, ray), enlargement * this.cameraSize));
    const corners = [[-x, -y, 1], [x, -y, 1], [x, y, 1], [-x, y, 1]].map(place);
    return corners.flatMap((corner, i) => [...apex, ...corner, ...corner, ...corners[(i + 1) % 4]]);
  }

  // Arches, because the two ends of a true loop are nearly the same place.
  loopLines(accepted) {
    const { loops, steps } = this.page;
    const pieces = loops.length > 3000 ? 2 : 12;
    const positions = [];
    for (let i = 0; i < loops.length / 3; i++) {
      const [first, second, verdict] = row(loops, i, 3);
      const isHere = steps.spaces[first] === this.index && steps.spaces[second] === this.index;
      if (verdict !== accepted || !isHere) continue;
      const [from, to] = [row(steps.centers, first, 3), row(steps.centers, second, 3)];
      const at = (t) => {
        const lift = [0, 0, 6 * t * (1 - t) * this.cameraSize];
        return add(add(scaled(from, 1 - t), scaled(to, t)), lift);
      };
      for (let k = 0; k < pieces; k++) positions.push(...at(k / pieces), ...at((k + 1) / pieces));
    }
    return positions;
  }

  gridLines(cell, height) {
    const count = Math.ceil(this.radius / cell);
    const [x, y] = this.center;
    const reach = count * cell;
    const positions = [];
    for (let i = -count; i <= count; i++) {
      positions.push(x + i * cell, y - reach, height, x + i * cell, y + reach, height);
      positions.push(x - reach, y + i * cell, height, x + reach, y + i * cell, height);
    }
    return positions;
  }

  redraw() {
    cancelAnimationFrame(this.request);
    this.request = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const shown = this.layers.filter(({ name }) => !this.hidden.has(name));
    const shapes = [...this.grid, ...shown.map(({ shape }) => shape), ...this.markers];
    this.painter.draw(shapes, this.orbit.clipFromWorld());
  }
}
