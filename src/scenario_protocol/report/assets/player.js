const [dialog, scrub, playButton, caseList, sutList] = ["replay", "scrub", "play", "cases", "beside"].map(byId);
let playing = null;
let times = [];

async function unpack(packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const replays = await new Response(stream).json();
  for (const { series } of replays) {
    for (const [name, differences] of Object.entries(series)) {
      const scale = name === "time" || name.endsWith("heading") ? 1000 : 100;
      const mayBeAbsent = name === "command" || name.endsWith("ttc") || name.startsWith("ghost_");
      let sum = 0;
      series[name] = differences.map((each) => ((sum += each) === data.absent && mayBeAbsent ? NaN : sum / scale));
    }
  }
  return replays;
}

function frameAt(frameTimes, time) {
  const frame = frameTimes.findIndex((each) => each >= time);
  return frame < 0 ? frameTimes.length - 1 : frame;
}

function seek(time) {
  scrub.value = frameAt(times, time);
  scrub.oninput();
}

function pause() {
  cancelAnimationFrame(playing);
  playing = null;
  playButton.textContent = "Play";
}

function play() {
  const from = scrub.value === scrub.max ? 0 : times[scrub.value];
  const started = performance.now();
  playButton.textContent = "Pause";
  (function advance() {
    seek(from + (performance.now() - started) / 1000);
    if (scrub.value === scrub.max) pause();
    else playing = requestAnimationFrame(advance);
  })();
}

/** Fills a view with an item's outcome and story, and hides its pictures if it has no replay. */
function describe(view, item, replays, replay) {
  const [phrase, detail] = replay?.cause ?? [];
  const [heading, text] = view.querySelector(".outcome").children;
  heading.textContent = `${item.sut}: ${replay ? [replay.outcome, phrase].filter(Boolean).join(", ") : "no replay of this case"}.`;
  text.textContent = detail ?? "";
  const story = replay && replays.length > 1 ? replay.story : item.story;
  const told = item.status === "failed" && story === item.story;
  const reason = replay && item.status === "xfailed" && replays.length === 1 ? "" : item.reason;
  view.querySelector(".story").textContent = [reason, ...(told ? [] : story)].filter(Boolean).join("\n");
  for (const picture of view.querySelectorAll("svg")) picture.toggleAttribute("hidden", !replay);
}

/** Shows one case for one SuT or two, on one clock and at one scale. */
function showCase(items, replaysOfItems, number) {
  pause();
  const shown = items.flatMap((item, at) => {
    const view = byId("views").children[at];
    const replay = replaysOfItems[at].find((each) => each.case === number);
    describe(view, item, replaysOfItems[at], replay);
    return replay ? [{ sut: item.sut, replay, scene: view.querySelector(".scene"), plots: view.querySelector(".plots") }] : [];
  });
  for (const id of ["play", "scrub", "clock", "scene-key"]) byId(id).hidden = !shown.length;
  if (!shown.length) return;
  byId("ghost-key").hidden = !shown.some(({ replay }) => replay.series.ghost_x);
  times = shown.map(({ replay }) => replay.series.time).reduce((one, other) => (other.at(-1) > one.at(-1) ? other : one));
  const painters = shown.map(({ sut, replay, scene, plots }) => {
    const [showScene, showPlots] = [drawScene(scene, replay), drawPlots(plots, replay, times.at(-1) || 1, seek)];
    if (items.length > 1) draw(plots, "text", { x: 0, y: 12, "font-weight": "bold" }, sut);
    return (time) => {
      const frame = frameAt(replay.series.time, time);
      showPlots(frame);
      return showScene(frame);
    };
  });
  scrub.max = times.length - 1;
  scrub.oninput = () => {
    const view = viewOf(painters.flatMap((paint) => paint(times[scrub.value])));
    for (const { scene } of shown) scene.setAttribute("viewBox", view);
    byId("clock").textContent = `${times[scrub.value].toFixed(2)} s`;
  };
  const [{ replay }] = shown;
  seek(replay.events.braking ?? replay.series.time.at(-1) - 1.5);
}

const linkTo = (item, beside) => `#${new URLSearchParams(beside ? { item, beside } : { item })}`;

/** Opens the item that the address names, or closes the one that is open. */
async function followAddress() {
  const address = location.hash;
  const wanted = new URLSearchParams(address.slice(1));
  const id = wanted.get("item");
  if (!Object.hasOwn(data.items, id)) return dialog.close();
  const item = data.items[id];
  const others = Object.values(data.items).filter((each) => each.step === item.step && each !== item);
  const items = [item, ...others.filter((each) => each.sut === wanted.get("beside"))];
  const replaysOfItems = await Promise.all(items.map((each) => (each.replays ? unpack(each.replays) : [])));
  if (address !== location.hash) return;
  const [replays] = replaysOfItems;
  byId("replay-title").textContent = id;
  byId("own-link").href = address;
  byId("views").classList.toggle("two", items.length > 1);
  byId("view-beside").hidden = items.length < 2;
  sutList.hidden = !others.length;
  sutList.replaceChildren(new Option("Compare with…", ""), ...others.map(({ sut }) => new Option(`beside ${sut}`, sut)));
  sutList.value = items[1]?.sut ?? "";
  sutList.onchange = () => location.replace(linkTo(id, sutList.value));
  caseList.hidden = replays.length < 2;
  byId("only-worst").hidden = !replays.length || replays.length >= item.cases;
  caseList.replaceChildren(...replays.map((replay) => new Option(replay.title)));
  caseList.onchange = () => showCase(items, replaysOfItems, replays[caseList.selectedIndex]?.case ?? 0);
  caseList.onchange();
  if (!dialog.open) dialog.showModal();
}

document.addEventListener("click", (event) => {
  const id = event.target.closest("[data-item]")?.dataset.item;
  if (id) location.hash = linkTo(id);
});
dialog.onclose = () => {
  pause();
  if (!dialog.open && location.hash.startsWith("#item=")) history.replaceState(null, "", location.href.split("#")[0]);
};
playButton.onclick = () => (playing ? pause() : play());
scrub.onpointerdown = pause;
byId("close").onclick = () => dialog.close();
window.onhashchange = followAddress;
followAddress();
