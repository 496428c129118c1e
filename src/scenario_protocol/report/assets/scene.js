const SMALL = 1.3; // metres: a road user below this length gets a ring, to be seen from afar
const FARTHEST = 400;
const ASPECT = 16 / 9;

function drawField(parent, sensor, [ego, target]) {
  const size = Math.sqrt(target.height * Math.max(target.length, target.width));
  const share = size < sensor.min_size ? 0 : Math.min(size / sensor.full_range_size, 1);
  const range = share * (sensor.range ?? FARTHEST);
  if (sensor.field_of_view_deg >= 360 && range === FARTHEST) return;
  const half = (Math.min(sensor.field_of_view_deg, 359.9) * Math.PI) / 360;
  const [x, y] = [range * Math.cos(half), range * Math.sin(half)];
  draw(parent, "path", {
    class: "field",
    d: `M0,0L${x},${-y}A${range},${range} 0 ${Number(half > Math.PI / 2)} 1 ${x},${y}Z`,
    transform: `translate(${ego.length / 2 + sensor.x},${sensor.y}) rotate(${sensor.yaw_deg})`,
  });
}

/** Draws the case from above, in metres. Returns a function that shows a frame and gives the points to keep in view. */
function drawScene(svg, replay) {
  svg.replaceChildren();
  const world = draw(svg, "g", { transform: "scale(1,-1)" });
  const column = (user, name) => replay.series[`${user.prefix}_${name}`];
  const cast = replay.users.filter((user) => user.present !== false);
  const moving = cast.filter((user) => column(user, "speed").some((speed) => speed > 0));
  for (const user of moving.filter((each) => ["car", "motorcycle"].includes(each.kind))) {
    draw(world, "path", { class: "road", d: pathThrough(user.route) });
  }
  const lines = replay.users[0].road ?? [];
  const edges = lines.filter((line) => line.kind === "edge").map((line) => line.points);
  if (edges.length === 2) draw(world, "path", { class: "surface", d: pathThrough([...edges[0], ...[...edges[1]].reverse()]) });
  for (const line of lines) {
    draw(world, "path", { class: `line ${line.kind}`, d: pathThrough(line.points) });
  }
  for (const user of moving) draw(world, "path", { class: "trail", d: pathThrough(user.route) });
  const fields = draw(world, "g");
  for (const sensor of replay.sensors) drawField(fields, sensor, replay.users);
  const shadows = replay.sensors.map((sensor) => drawShadows(world, sensor, replay.users));
  const boxes = replay.users.map((user) => {
    const box = draw(world, "g", { "data-user": user.prefix });
    draw(box, "title", {}, user.name);
    draw(box, "rect", { x: -user.length / 2, y: -user.width / 2, width: user.length, height: user.width });
    if (user.length < SMALL && user.prefix === "target") draw(box, "circle", { class: "halo", r: SMALL });
    return box;
  });
  const ghost = draw(world, "circle", { class: "ghost", r: SMALL });

  return (frame) => {
    const [x, y] = ["ghost_x", "ghost_y"].map((name) => replay.series[name]?.[frame] ?? NaN);
    ghost.style.display = Number.isNaN(x) ? "none" : "";
    if (!Number.isNaN(x)) ghost.setAttribute("transform", `translate(${x},${y})`);
    const at = (user, name) => column(user, name)[frame];
    replay.users.forEach((user, number) => {
      const degrees = (at(user, "heading") * 180) / Math.PI;
      boxes[number].setAttribute("transform", `translate(${at(user, "x")},${at(user, "y")}) rotate(${degrees})`);
      if (number === 0) return boxes[0].setAttribute("class", "ego");
      boxes[number].setAttribute("class", at(user, "detected") ? "detected" : at(user, "hidden") ? "hidden" : "unseen");
      boxes[number].style.display = at(user, "present") ? "" : "none";
    });
    fields.setAttribute("transform", boxes[0].getAttribute("transform"));
    const poses = replay.users.map((user, number) =>
      number && !at(user, "present") ? null : ["x", "y", "heading"].map((name) => at(user, name)));
    shadows.forEach((show) => show(poses));
    return cast.slice(0, 2).map((user) => [at(user, "x"), at(user, "y")]);
  };
}

/** The part of the world that shows all these points, as an SVG viewBox. */
function viewOf(points) {
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis]));
  const span = (values) => Math.max(...values) - Math.min(...values);
  const middle = (values) => Math.min(...values) + span(values) / 2;
  const width = Math.max(span(xs) + 14, (span(ys) + 10) * ASPECT, 32);
  return [middle(xs) - width / 2, -middle(ys) - width / ASPECT / 2, width, width / ASPECT];
}
