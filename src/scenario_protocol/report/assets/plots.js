const PLOT = { width: 520, left: 36, right: 12, top: 58, height: 92, gap: 38 };
const LONGEST_TTC = 5;

function drawPanel(svg, top, xs, title, lines) {
  const values = Object.values(lines).flat().filter((value) => !Number.isNaN(value));
  const marks = ticks(Math.min(0, ...values), Math.max(0, ...values));
  const y = (value) => top + (PLOT.height * (marks.at(-1) - value)) / (marks.at(-1) - marks[0]);
  for (const mark of marks) {
    draw(svg, "line", { class: "rule", x1: PLOT.left, x2: PLOT.width - PLOT.right, y1: y(mark), y2: y(mark) });
    draw(svg, "text", { x: PLOT.left - 5, y: y(mark) + 4, "text-anchor": "end" }, mark);
  }
  draw(svg, "text", { x: 0, y: top - 12, "font-weight": "bold" }, title);
  const labels = Object.entries(lines).map(([name, series], number) => {
    const look = ["first", "second"][number];
    draw(svg, "path", { class: look, d: pathThrough(series.map((value, at) => [xs[at], y(value)])) });
    if (!name) {
      // A signal: its title may be long, and its size is anything.
      const value = draw(svg, "text", { x: PLOT.width - PLOT.right, y: top - 12, "text-anchor": "end" });
      return (frame) => (value.textContent = Number.isNaN(series[frame]) ? "–" : series[frame]);
    }
    draw(svg, "path", { class: look, d: `M${150 + 150 * number},${top - 16}h20` });
    const label = draw(svg, "text", { x: 175 + 150 * number, y: top - 12 });
    return (frame) => (label.textContent = `${name} ${Number.isNaN(series[frame]) ? "–" : series[frame].toFixed(1)}`);
  });
  return (frame) => labels.forEach((show) => show(frame));
}

/** Draws speed, acceleration, TTC, steering and the controller's signals until the time `end`. Returns a function that shows one frame. */
function drawPlots(svg, replay, end, seek) {
  svg.replaceChildren();
  const { series } = replay;
  const span = PLOT.width - PLOT.left - PLOT.right;
  const x = (time) => PLOT.left + (span * time) / end;
  const xs = series.time.map(x);
  const kph = (speeds) => speeds.map((speed) => speed * 3.6);
  const near = (times) => times.map((time) => (time <= LONGEST_TTC ? time : NaN));
  const target = replay.users[1].present === false ? {} : { target: kph(series.target_speed) };
  const filled = (values = []) => series.time.map((_, at) => values[at] ?? NaN);
  const signals = Object.entries(replay.signals).map(([name, values]) => [name, { "": filled(values) }]);
  const { steering, steering_command: asked } = replay.steering;
  const steered = asked ? [["Steering (°)", { actual: filled(steering), commanded: filled(asked) }]] : [];
  const panels = [
    ["Speed (km/h)", { ego: kph(series.ego_speed), ...target }],
    ["Acceleration (m/s²)", { actual: series.ego_acceleration, commanded: series.command }],
    ["TTC (s)", { true: near(series.ttc), sensed: near(series.sensed_ttc) }],
    ...steered,
    ...signals,
  ].map((panel, number) => drawPanel(svg, PLOT.top + number * (PLOT.height + PLOT.gap), xs, ...panel));
  const bottom = PLOT.top + panels.length * (PLOT.height + PLOT.gap) - PLOT.gap;
  const across = (look, at) => {
    const stretches = panels.map((_, number) => `M0,${PLOT.top + number * (PLOT.height + PLOT.gap)}v${PLOT.height}`);
    return draw(svg, "path", { class: look, d: stretches.join(""), transform: `translate(${at})` });
  };
  for (const mark of ticks(0, end).filter((each) => each <= end)) {
    draw(svg, "text", { x: x(mark), y: bottom + 16, "text-anchor": "middle" }, `${mark} s`);
  }
  Object.entries(replay.events).forEach(([name, time], number) => {
    across("event", x(time));
    const late = time > end / 2;
    const place = { x: x(time) + (late ? 4 : -4), y: 10 + 11 * (number % 3), "text-anchor": late ? "end" : "start" };
    draw(svg, "text", { ...place, "data-event": name }, late ? `${name} ▾` : `▾ ${name}`);
  });
  const cursor = across("cursor", 0);
  svg.setAttribute("viewBox", [0, 0, PLOT.width, bottom + 22]);
  svg.onpointerdown = svg.onpointermove = (event) => {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    if (event.buttons) seek(((point.x - PLOT.left) / span) * end);
  };
  return (frame) => {
    cursor.setAttribute("transform", `translate(${xs[frame]})`);
    panels.forEach((show) => show(frame));
  };
}
