const CRASHES_AT_FIRST = 6;
const every = (selector, within = document) => [...within.querySelectorAll(selector)];
let showsAllCrashes = false;

/** Shows the crashes and scenarios that have all the typed words, for the ticked SuTs. */
function applyFilter() {
  const words = byId("filter").value.toLowerCase().split(/[\s,]+/);
  const matches = (...texts) => words.every((word) => texts.join(" ").toLowerCase().includes(word));
  const unticked = every("[name=sut]:not(:checked)").map((box) => box.value);
  const suts = data.suts.filter((sut) => !unticked.includes(sut));
  for (const element of every("[data-sut]")) element.hidden = !suts.includes(element.dataset.sut);

  // Of day and night only the harder is shown, unless the filter asks for the other.
  const kinds = new Set();
  const crashes = every(".crashes li").filter((line) => {
    line.hidden ||= !matches(line.dataset.words) || kinds.has(line.dataset.kind);
    return !line.hidden && kinds.add(line.dataset.kind);
  });
  const further = showsAllCrashes ? [] : crashes.slice(CRASHES_AT_FIRST);
  for (const line of further) line.hidden = true;
  const more = byId("more-crashes");
  if (more) Object.assign(more, { hidden: !further.length, textContent: `Show ${further.length} more` });

  const cards = every("[data-plot]");
  for (const card of cards) {
    const causes = every("p:not([hidden]) > [data-cause]", card).map((line) => line.dataset.cause);
    card.hidden = ![[], ...causes].some((cause) => matches(card.dataset.words, ...suts, cause));
    if (!card.hidden) drawLadder(card.querySelector(".ladder"), data.plots[card.dataset.plot], suts);
  }
  byId("no-match").hidden = cards.some((card) => !card.hidden);
}

document.querySelector("nav").oninput = applyFilter;
byId("more-crashes")?.addEventListener("click", () => {
  showsAllCrashes = true;
  applyFilter();
});
applyFilter();
