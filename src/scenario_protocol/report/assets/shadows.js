const LONGEST_SHADOW = 400; // times the distance of what casts it

/**
 * Between which multiples of its own distance a body hides a point, or null if it hides none.
 * As in the simulation, it blocks a ray from the sensor that passes below its height.
 */
function shadowReach(sensorHeight, bodyHeight, pointHeight) {
  const level = (pointHeight - sensorHeight) / (bodyHeight - sensorHeight);
  if (sensorHeight < bodyHeight) return [Math.min(Math.max(level, 1), LONGEST_SHADOW), LONGEST_SHADOW];
  return pointHeight < bodyHeight ? [1, Math.min(Math.abs(level), LONGEST_SHADOW)] : null;
}

/** A point given along a road user's axes, in the world's. A pose is [x, y, heading]. */
function placed([x, y, heading], ahead, left) {
  const [cos, sin] = [Math.cos(heading), Math.sin(heading)];
  return [x + ahead * cos - left * sin, y + ahead * sin + left * cos];
}

/** Draws where the others would hide the target from a sensor. Returns a function of all poses. */
function drawShadows(parent, sensor, users) {
  const [ego, target] = users;
  const group = draw(parent, "g", { class: "shadow" });
  const casting = users.flatMap((user, number) => {
    const reach = number > 1 && !sensor.sees_through && shadowReach(sensor.z, user.height, target.height / 2);
    // A shape for each side, since one path would leave holes where its parts overlap.
    return reach ? [{ user, number, reach, sides: [0, 1, 2, 3].map(() => draw(group, "path")) }] : [];
  });
  return (poses) => {
    const eye = placed(poses[0], ego.length / 2 + sensor.x, sensor.y);
    const scaled = (point, factor) => point.map((value, axis) => eye[axis] + (value - eye[axis]) * factor);
    for (const { user, number, reach: [near, far], sides } of casting) {
      const corners = poses[number] && [[1, 1], [1, -1], [-1, -1], [-1, 1]].map(([ahead, left]) =>
        placed(poses[number], (ahead * user.length) / 2, (left * user.width) / 2));
      sides.forEach((side, at) => {
        const ends = corners ? [corners[at], corners[(at + 1) % 4]] : [];
        const outline = [...ends.map((end) => scaled(end, near)), ...ends.reverse().map((end) => scaled(end, far))];
        side.setAttribute("d", pathThrough(outline));
      });
    }
  };
}
