const LADDER = { width: 400, left: 30, right: 8, gap: 18, top: 34, height: 130, bottom: 34 };
const SHAPES = ["M-3.5,0a3.5,3.5 0 1 0 7,0a3.5,3.5 0 1 0 -7,0", "M-3,-3h6v6h-6z", "M0,-4.2L4,3H-4z", "M0,-4.4L4.4,0L0,4.4L-4.4,0z"];

const colourOf = (sut) => `sut${data.suts.indexOf(sut) % 6}`;

function drawPoint(parent, sut, [x, y], look = "") {
  const d = SHAPES[data.suts.indexOf(sut) % SHAPES.length];
  return draw(parent, "path", { class: `point ${colourOf(sut)} ${look}`, d, transform: `translate(${x},${y})` });
}

function drawCurve(svg, { sut, points }, x, y, nudge) {
  const place = (point) => [x(point.x) + nudge, point.y === null ? NaN : y(point.y)];
  draw(svg, "path", { class: `curve ${colourOf(sut)}`, d: pathThrough(points.map(place)) });
  for (const point of points) {
    const mark = point.y === null
      ? draw(svg, "text", { class: "failure", x: place(point)[0], y: LADDER.top + 10, "text-anchor": "middle" }, "!")
      : drawPoint(svg, sut, place(point), point.judged ? "judged" : "");
    mark.dataset.item = point.item;
    draw(mark, "title", {}, `${point.item}: ${point.y === null ? "error" : `${point.y} km/h`}`);
  }
}

/** Draws impact speed over the ladder for these SuTs, with a panel for each light. */
function drawLadder(svg, plot, suts) {
  svg.replaceChildren();
  const panels = Object.entries(plot.lights);
  const all = panels.flatMap(([, panel]) => [...panel.passive, ...panel.suts.flatMap((each) => each.points)]);
  svg.toggleAttribute("hidden", !all.length);
  if (!all.length) return;
  const [low, high] = [Math.min, Math.max].map((pick) => pick(...all.map((point) => point.x)));
  const fastest = Math.max(10, ...all.map((point) => point.y ?? 0));
  const speeds = ticks(0, fastest, 7).filter((each) => each <= fastest);
  const floor = LADDER.top + LADDER.height;
  const y = (speed) => floor - (LADDER.height * speed) / fastest;
  const width = (LADDER.width - LADDER.left - LADDER.right + LADDER.gap) / panels.length - LADDER.gap;
  draw(svg, "text", { x: 0, y: 10 }, "impact, km/h");
  for (const speed of speeds) draw(svg, "text", { x: LADDER.left - 5, y: y(speed) + 4, "text-anchor": "end" }, speed);
  panels.forEach(([light, panel], number) => {
    const left = LADDER.left + number * (width + LADDER.gap);
    const x = (value) => left + 10 + (width - 20) * (high > low ? (value - low) / (high - low) : 0.5);
    const centred = (text, at, height) => draw(svg, "text", { x: at, y: height, "text-anchor": "middle" }, text);
    for (const speed of speeds) draw(svg, "path", { class: "rule", d: `M${left},${y(speed)}h${width}` });
    const steps = [...new Set(all.map((point) => point.x))];
    const marks = steps.length <= 6 ? steps : ticks(low, high).filter((each) => each >= low && each <= high);
    for (const mark of marks) centred(Number(mark.toPrecision(4)), x(mark), floor + 16);
    centred(light, left + width / 2, LADDER.top - 7).setAttribute("font-weight", "bold");
    centred(plot.axis, left + width / 2, floor + 30);
    const passive = panel.passive.map((point) => [x(point.x), y(point.y)]);
    draw(svg, "path", { class: "passive", d: passive.length === 1 ? `M${passive[0]}m-14,0h28` : pathThrough(passive) });
    const curves = panel.suts.filter((each) => suts.includes(each.sut));
    // Slightly apart, so that SuTs with the same result do not cover each other.
    const apart = Math.min(4, 12 / curves.length);
    curves.forEach((curve, at) => drawCurve(svg, curve, x, y, apart * (at - (curves.length - 1) / 2)));
  });
  svg.setAttribute("viewBox", [0, 0, LADDER.width, floor + LADDER.bottom]);
}

for (const sample of document.querySelectorAll("[data-sample]")) {
  const sut = data.suts[sample.dataset.sample];
  draw(sample, "path", { class: `curve ${colourOf(sut)}`, d: "M0,7h30" });
  drawPoint(sample, sut, [15, 7]);
}
