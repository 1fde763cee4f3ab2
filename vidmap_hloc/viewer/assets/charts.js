// What is drawn against time: the plots and the timeline's strip.

class Chart {
  // `paint(context, x, height)` draws what does not change with the cursor.
  constructor(canvas, times, margin, paint) {
    Object.assign(this, { canvas, margin, paint, start: times[0], time: times[0] });
    this.duration = times.at(-1) - times[0] || 1;
    new ResizeObserver(() => this.render()).observe(canvas);
  }

  x(time) {
    const width = this.canvas.clientWidth - this.margin - 2;
    return this.margin + 1 + (width * (time - this.start)) / this.duration;
  }

  timeAt(x) {
    return this.start + (x - this.x(this.start)) / (this.x(this.start + 1) - this.x(this.start));
  }

  render() {
    fitCanvas(this.canvas);
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = "10px system-ui, sans-serif";
    this.paint(context, (time) => this.x(time), this.canvas.clientHeight);
    this.backdrop = context.getImageData(0, 0, this.canvas.width, this.canvas.height);
    this.show(this.time);
  }

  show(time) {
    this.time = time;
    if (!this.backdrop) return;
    const context = this.canvas.getContext("2d");
    context.putImageData(this.backdrop, 0, 0);
    context.fillStyle = COLORS.current;
    context.fillRect(this.x(time) - 0.75, 0, 1.5, this.canvas.clientHeight - (this.margin ? 14 : 0));
  }
}

function paintPlot(curves, times, context, x, height) {
  let top = 0;
  for (const { values } of curves) for (const value of values) if (value > top) top = value;
  const step = 10 ** Math.floor(Math.log10(top || 1)) / 5;
  top = step * Math.ceil((1.02 * (top || 1)) / step);
  const y = (value) => 6 + (height - 20) * (1 - value / top);
  const [left, right] = [x(times[0]), x(times.at(-1))];
  context.textAlign = "right";
  for (const value of [0, top / 2, top]) {
    context.fillStyle = COLORS.grid;
    context.fillRect(left, y(value), right - left, 1);
    context.fillStyle = COLORS.dim;
    context.fillText(shortNumber(value), left - 5, y(value) + 3);
  }
  context.fillText(`${shortNumber(times.at(-1))} s`, right, height - 1);
  context.textAlign = "left";
  context.fillText(`${shortNumber(times[0])} s`, left, height - 1);
  context.rect(left, 0, right - left, height);
  context.clip();
  context.lineJoin = "bevel";
  for (const curve of curves) {
    context.beginPath();
    curve.values.forEach((value, i) => {
      const pen = Number.isFinite(curve.values[i - 1]) ? "lineTo" : "moveTo";
      if (Number.isFinite(value)) context[pen](x(curve.times[i]), y(value));
    });
    context.lineWidth = curve.values.length > 1000 ? 1 : 1.6;
    context.strokeStyle = curve.color;
    context.stroke();
  }
}

// Adds the plot to the page, and returns the function that moves its cursor.
function addPlot({ title, curves, note }, times, goToTime) {
  const card = element("section", { className: "card" }, element("h2", {}, title));
  byId("plots").append(card);
  if (!curves.length) {
    card.append(element("p", {}, note));
    return () => {};
  }
  const [legend, canvas] = [element("div", { className: "legend" }), element("canvas")];
  card.append(legend, canvas);
  const chart = new Chart(canvas, times, 42, (...rest) => paintPlot(curves, times, ...rest));
  canvas.onpointerdown = canvas.onpointermove = (event) => {
    if (event.buttons === 1) goToTime(chart.timeAt(event.offsetX));
  };
  return (time) => {
    chart.show(time);
    const value = (curve) => shortNumber(curve.values[nearestIndex(curve.times, time)]);
    legend.replaceChildren(...curves.map((c) => legendKey(c.name, c.color, value(c))));
  };
}

function paintStrip({ steps, loops, weak_spans, doubtful_spans }, context, x, height) {
  const { times } = steps;
  const base = height - 10;
  times.forEach((time, step) => {
    const space = steps.spaces[step];
    context.fillStyle = space % 2 ? "#6b5aa8" : "#2f6ea3";
    if (space < 0) context.fillStyle = COLORS.rejected;
    const width = x(times[step + 1] ?? time) - x(time);
    context.fillRect(x(time), base, width > 5 ? width - 1 : Math.max(width, 1), 8);
  });
  for (const [spans, color] of [[doubtful_spans, COLORS.doubtful], [weak_spans, COLORS.weak]]) {
    context.fillStyle = color;
    for (let i = 0; i < spans.length / 2; i++) {
      const [from, to] = row(spans, i, 2).map(x);
      context.fillRect(from - 1, base, to - from + 2, 8);
    }
  }
  // At the strip's resolution many loops are the same arch.
  const drawn = new Set();
  for (let i = 0; i < loops.length / 3; i++) {
    const [first, second, accepted] = row(loops, i, 3);
    const [from, to] = [x(times[first]), x(times[second])];
    const key = `${from >> 3} ${to >> 3} ${accepted}`;
    if (drawn.has(key)) continue;
    drawn.add(key);
    context.beginPath();
    context.moveTo(from, base);
    context.bezierCurveTo(from, -6, to, -6, to, base);
    context.strokeStyle = accepted ? COLORS.accepted : COLORS.rejected;
    context.stroke();
  }
}
