// Fills the page, and keeps every view at the same step of the timeline.

const page = readPage();
const { steps } = page;
const listeners = [];
let currentStep = 0;
let playRequest = null;

function goToStep(step) {
  currentStep = clamp(step, 0, steps.times.length - 1);
  listeners.forEach((listener) => listener(currentStep));
}

const goToTime = (time) => goToStep(nearestIndex(steps.times, time));
const goToFrame = (frame) => goToStep(nearestIndex(steps.frames, frame));

function fillText() {
  document.title = `${page.title} · vidmap`;
  byId("title").textContent = page.title;
  for (const [label, value] of Object.entries(page.facts)) {
    byId("facts").append(element("span", {}, `${label} `, element("b", {}, value)));
  }
  byId("warnings").hidden = !page.warnings.length;
  byId("warnings").append(...page.warnings.map((phrases) => warningLine(phrases, goToFrame)));
  byId("tables").append(...page.tables.map(tableCard));
}

function startViews() {
  const gl = byId("space").getContext("webgl2", { preserveDrawingBuffer: true });
  if (gl) {
    const view = new SpaceView(page, gl);
    listeners.push((step) => view.show(step));
  } else {
    byId("space-note").textContent = "The 3D view needs WebGL 2, which this browser has turned off.";
  }
  byId("keyframe").hidden = !page.pictures.length;
  if (page.pictures.length) {
    const view = new PictureView(page);
    listeners.push((step) => view.show(step));
  }
  for (const plot of page.plots) {
    const show = addPlot(plot, steps.times, goToTime);
    listeners.push((step) => show(steps.times[step]));
  }
  const parts = byId("parts");
  parts.hidden = page.spaces.length < 2;
  parts.append(...page.spaces.map(({ name }) => element("option", {}, name)));
  parts.onchange = () => goToStep(steps.spaces.indexOf(parts.selectedIndex));
  listeners.push((step) => {
    if (steps.spaces[step] >= 0) parts.selectedIndex = steps.spaces[step];
  });
}

function positionText(step) {
  const source = sourceOf(page, step);
  const time = `${source.time.toFixed(2)} s`;
  if (!steps.frames) return time;
  const isDoubtful = page.doubtful_spans.some(
    (from, i, spans) => i % 2 === 0 && from <= steps.times[step] && steps.times[step] <= spans[i + 1],
  );
  const flags = [[steps.spaces[step] < 0, "no pose"], [steps.is_weak[step], "weak"], [isDoubtful, "doubtful"]];
  const state = flags.map(([isSet, name]) => (isSet ? `, ${name}` : "")).join("");
  const keyframe = `Keyframe ${step + 1} of ${steps.times.length}`;
  return `${keyframe}\nframe ${source.frame}, ${time}${state}`;
}

function togglePlay() {
  const wasPlaying = playRequest !== null;
  cancelAnimationFrame(playRequest);
  playRequest = null;
  byId("play").textContent = wasPlaying ? "Play" : "Pause";
  if (wasPlaying) return;
  if (currentStep === steps.times.length - 1) goToStep(0);
  let [shown, time, clock] = [currentStep, steps.times[currentStep], performance.now()];
  const tick = (now) => {
    if (shown !== currentStep) time = steps.times[currentStep]; // moved by hand meanwhile
    time += Math.max(0, now - clock) / 1000;
    clock = now;
    shown = nearestIndex(steps.times, time);
    if (shown !== currentStep) goToStep(shown);
    if (time >= steps.times.at(-1)) togglePlay();
    else playRequest = requestAnimationFrame(tick);
  };
  playRequest = requestAnimationFrame(tick);
}

function startTimeline() {
  const strip = new Chart(byId("strip"), steps.times, 0, (...rest) => paintStrip(page, ...rest));
  const scrubber = Object.assign(byId("scrubber"), { min: steps.times[0], max: steps.times.at(-1) });
  scrubber.oninput = () => goToTime(scrubber.valueAsNumber);
  byId("play").onclick = togglePlay;
  listeners.push((step) => {
    strip.show(steps.times[step]);
    scrubber.value = steps.times[step];
    byId("position").textContent = positionText(step);
  });
  document.onkeydown = (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey || event.target.matches("select")) return;
    const jump = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (jump) goToStep(currentStep + jump * (event.shiftKey ? 10 : 1));
    else if (event.key === " " && event.target.matches("body, #scrubber")) togglePlay();
    else return;
    event.preventDefault();
  };
}

function goToAddress() {
  const frame = /^#frame=(\d+)$/.exec(location.hash)?.[1];
  if (frame && steps.frames) goToFrame(Number(frame));
  else goToStep(steps.spaces.indexOf(0));
}

fillText();
startViews();
startTimeline();
window.onhashchange = goToAddress;
goToAddress();
