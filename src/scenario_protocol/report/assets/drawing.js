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
