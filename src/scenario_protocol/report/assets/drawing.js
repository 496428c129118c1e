"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

/** Adds an SVG element. Text goes in as text, never as markup. */
function draw(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

/** An SVG path through points, broken wherever one is missing. */
function pathThrough(points) {
  const present = (point) => point && !Number.isNaN(point[1]);
  return points
    .map((point, at) => (present(point) ? `${present(points[at - 1]) ? "L" : "M"}${point}` : ""))
    .join("");
}

/** Round values that span a range, in about this many steps. */
function ticks(low, high, steps = 4) {
  const rough = (high - low || 1) / steps;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step + 1e-9);
  const count = Math.max(Math.ceil(high / step - 1e-9) - first, 1) + 1;
  return Array.from({ length: count }, (_, at) => Number(((first + at) * step).toPrecision(6)));
}
