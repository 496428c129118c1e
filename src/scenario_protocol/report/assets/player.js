const [dialog, scrub, playButton, caseList] = ["replay", "scrub", "play", "cases"].map(byId);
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

function seek(time) {
  const frame = times.findIndex((each) => each >= time);
  scrub.value = frame < 0 ? scrub.max : frame;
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

function showStory(item, story, note = []) {
  const failed = item.status === "failed";
  byId("story").textContent = [...note, item.reason, ...(failed && story === item.story ? [] : story)].filter(Boolean).join("\n");
}

function showReplay(item, replay, only) {
  pause();
  times = replay.series.time;
  const sensors = data.sensors[item.sut][item.protocol] ?? [];
  const views = [drawScene(byId("scene"), replay, sensors, item.night), drawPlots(byId("plots"), replay, seek)];
  scrub.max = times.length - 1;
  scrub.oninput = () => {
    views.forEach((show) => show(Number(scrub.value)));
    byId("clock").textContent = `${times[scrub.value].toFixed(2)} s`;
  };
  showStory(item, only ? item.story : replay.story);
  seek(replay.events.braking ?? times.at(-1) - 1.5);
}

async function openItem(id) {
  const item = data.items[id];
  const replays = item.replays ? await unpack(item.replays) : [];
  byId("replay-title").textContent = id;
  byId("player").hidden = !replays.length;
  caseList.hidden = replays.length < 2;
  caseList.replaceChildren(...replays.map((replay) => new Option(replay.title)));
  caseList.onchange = () => showReplay(item, replays[caseList.selectedIndex], replays.length === 1);
  if (replays.length) caseList.onchange();
  else showStory(item, item.story, ["This step has no replay."]);
  if (!dialog.open) dialog.showModal();
}

document.addEventListener("click", (event) => {
  const id = event.target.closest("[data-item]")?.dataset.item;
  if (id) openItem(id);
});
playButton.onclick = () => (playing ? pause() : play());
scrub.onpointerdown = dialog.onclose = pause;
byId("close").onclick = () => dialog.close();
