// Builds elements. Text only ever enters the page as text nodes.

const COLORS = {
  sequential: "#58b4ff",
  loop: "#ffa040",
  accepted: "#4fdc9a",
  rejected: "#ff5d6c",
  camera: "#8496b0",
  weak: "#f0c05a",
  doubtful: "#ff4fd8",
  current: "#ffffff",
  grid: "#27303d",
  dim: "#8f9caf",
};

function byId(id) {
  return document.getElementById(id);
}

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function legendKey(name, color, value = "") {
  const dot = element("i");
  dot.style.background = color;
  return element("span", { className: "key" }, dot, name, element("b", {}, value));
}

function shortNumber(value) {
  if (!Number.isFinite(value)) return "none";
  return String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));
}

function tableCard({ title, rows, heading, bars }) {
  const table = element("table");
  if (heading) table.append(element("tr", {}, ...heading.map((text) => element("th", {}, text))));
  rows.forEach((texts, index) => {
    const cells = texts.map((text) => element("td", {}, text));
    if (bars) {
      const bar = element("div");
      bar.style.width = `${100 * bars[index]}%`;
      cells.splice(1, 0, element("td", { className: "bar" }, bar));
    }
    table.append(element("tr", {}, ...cells));
  });
  return element("section", { className: "card" }, element("h2", {}, title), table);
}

function warningLine(phrases, goToFrame) {
  const nodes = phrases.map(({ text, frame }) => {
    if (frame === null) return text;
    const onclick = (event) => {
      event.preventDefault();
      goToFrame(frame);
    };
    return element("a", { href: `#frame=${frame}`, onclick }, text);
  });
  return element("p", {}, ...nodes);
}

// Gives the canvas one pixel for each of the screen's, and clears it.
function fitCanvas(canvas) {
  canvas.width = Math.max(1, Math.round(canvas.clientWidth * devicePixelRatio));
  canvas.height = Math.max(1, Math.round(canvas.clientHeight * devicePixelRatio));
}
