// Keeps the controls and the picture in step with the run. What it sends is only ever set as text.
"use strict";

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const token = new URLSearchParams(location.search).get("token");
const stage = new Stage($("stage"), $("picture"), $("split"), (scale) => {
  $("zoom").value = `${Math.round(scale * 100)}%`;
});
const plot = new Plot($("plot"), $("legend"));

let stats = null;
let frozen = false; // a live picture is paused on this page alone
let images = {}; // the frame that is shown, by kind: before, after and removed
let ending = ""; // how the run ended, once it has
let asking = new AbortController();
let changes = 0; // an answer that was asked for before the latest change is stale

const VIEWS = { split: ["before", "after"], after: ["after"], removed: ["removed"] };
VIEWS.all = ["before", "after", "removed"];
const ADDS_ITS_FILTER = ["brighten", "sharpen"];
const SLIDERS = ["strength", "chroma", "grain", ...ADDS_ITS_FILTER];

const chosenView = () => document.querySelector("#view :checked").value;
const explain = (error) => (error.refused ? error.message : "The run does not answer.");
const isPaused = () => (stats?.player ? stats.player.paused : frozen);

async function ask(route, query = {}, options = {}) {
  const parameters = new URLSearchParams(token ? { ...query, token } : query);
  const response = await fetch(`${route}?${parameters}`, options);
  if (!response.ok) throw Object.assign(new Error(await response.text()), { refused: true });
  return response;
}

// One request at a time. While a slider is dragged, only its latest value waits.
function sender(route) {
  const waiting = [];
  return async (change) => {
    const [kind] = Object.keys(change);
    if (waiting.length > 1 && kind in waiting.at(-1) && kind !== "step") waiting.pop();
    changes += 1;
    if (waiting.push(change) > 1) return;
    for (; waiting.length; waiting.shift()) {
      const headers = { "Content-Type": "application/json" };
      const request = { method: "POST", headers, body: JSON.stringify(waiting[0]) };
      $("apply").textContent = "filters" in waiting[0] ? "Loading\u2026" : "Apply";
      try {
        const answer = await (await ask(route, { after: plot.latest }, request)).json();
        changes += 1;
        if ("filters" in waiting[0] || "reset" in waiting[0]) delete $("chain").dataset.edited;
        if (waiting.length === 1) update(answer);
        $("error").textContent = "";
        if (frozen) setTimeout(askAfresh, 500); // by then the filters have settled
      } catch (error) {
        const { filters } = waiting[0];
        const refusal = filters === undefined ? "" : `\u201c${filters}\u201d was not applied: `;
        $("error").textContent = refusal + explain(error);
        if (refusal) delete $("chain").dataset.edited;
        delete $("filter").dataset.shown;
        if (stats) showSettings();
      }
      $("apply").textContent = "Apply";
    }
  };
}
const change = sender("settings");
const play = sender("player");

function askAfresh() {
  asking.abort();
  asking = new AbortController();
}

async function followPictures() {
  for (let seen = "", current; ; ) {
    if (current !== asking) [seen, current] = ["", asking];
    if (!stats || document.hidden || (frozen && seen)) {
      await sleep(50);
      continue;
    }
    const lossless = isPaused();
    // The server keeps no old frames, so a paused live picture is fetched in every view at once.
    const view = frozen ? "all" : chosenView();
    try {
      const query = { view, seen, ...(lossless && { lossless }) };
      const response = await ask("picture", query, { signal: current.signal });
      if (response.status === 204) continue;
      const body = await response.blob();
      let end = 0;
      const files = response.headers.get("X-Lengths").split(",");
      const decode = (length) =>
        createImageBitmap(body.slice(end, (end += +length)), { colorSpaceConversion: "none" });
      const [earlier, decoded] = [images, await Promise.all(files.map(decode))];
      images = Object.fromEntries(VIEWS[view].map((kind, index) => [kind, decoded[index]]));
      showView(frozen ? chosenView() : view);
      Object.values(earlier).forEach((image) => image.close());
      seen = response.headers.get("X-Frame");
      $("quality").textContent = lossless ? "lossless" : "JPEG: pause to judge noise";
    } catch (error) {
      if (error.refused) $("quality").textContent = error.message;
      if (!current.signal.aborted) await sleep(500);
    }
  }
}

function showView(view) {
  stage.show(VIEWS[view].map((kind) => images[kind]).filter(Boolean));
}

async function awaitEnding() {
  ending = "";
  ending = await ask("ending").then((response) => response.text()).catch(() => "");
}

async function followStats() {
  for (; ; await sleep(document.hidden ? 2000 : 200)) {
    try {
      const before = changes;
      const options = { signal: AbortSignal.timeout(5000) };
      const answer = await (await ask("stats.json", { after: plot.latest }, options)).json();
      if (!$("filter").options.length) listFilters(await (await ask("filters.json")).json());
      if (before === changes) update(answer);
      const age = answer.frame_age_s === null ? "" : ` for ${Math.round(answer.frame_age_s)} s`;
      $("trouble").textContent = `No picture${age}: the source is ${answer.state}`;
      $("trouble").hidden = !["lost", "stalled"].includes(answer.state);
    } catch (error) {
      $("trouble").textContent = error.refused ? error.message : ending || "Waiting for the run\u2026";
      $("trouble").hidden = false;
    }
  }
}

function listFilters(filters) {
  const groups = {};
  $("filter").append(Object.assign(new Option("see the chain", ""), { hidden: true }));
  for (const [family, name, summary] of filters) {
    groups[family] ??= Object.assign(document.createElement("optgroup"), { label: family });
    groups[family].append(Object.assign(new Option(name, name), { title: summary }));
  }
  $("filter").append(...Object.values(groups));
}

function update(answer) {
  const [wasPaused, isNewRun] = [isPaused(), answer.run !== stats?.run];
  stats = answer;
  if (isNewRun) {
    plot.clear();
    frozen = false;
    awaitEnding();
  }
  if (isNewRun || wasPaused !== isPaused()) askAfresh();
  document.title = `streamfilt: ${stats.source}`;
  $("source").textContent = `${stats.source}, ${stats.width}\u00d7${stats.height}`;
  stage.resize(stats.width, stats.height);
  plot.add(stats);
  showSettings();
  showPlayer(stats.player);
  const latency = plot.latency === undefined ? "" : `latency ${plot.latency.toFixed(1)} ms, `;
  $("counts").textContent = `${latency}${stats.dropped} dropped, ${stats.reconnects} reconnects`;
  const times = stats.filter_times.map(([name, ms]) => `${name} ${ms.toFixed(1)} ms`);
  $("filter-times").textContent = stats.bypass ? "" : times.join(", ");
  const sigmas = stats.noise.map((sigma) => sigma.toFixed(1)).join(", ");
  $("noise").textContent = sigmas && !stats.bypass ? `noise now: sigma ${sigmas}` : "";
  const isLighter = stats.running.includes("=fast") && !stats.filters.includes("=fast");
  const lighter = isLighter ? [`running ${stats.running} to keep up`] : [];
  $("notes").textContent = [...lighter, ...stats.notes].join("\n");
}

function showSettings() {
  for (const name of SLIDERS) {
    const slider = $(name);
    slider.disabled = stats[name] === null && !ADDS_ITS_FILTER.includes(name);
    if (!slider.matches(":active")) slider.value = stats[name] ?? 0;
    slider.nextElementSibling.value = stats[name]?.toFixed(2) ?? "";
  }
  $("bypass").checked = stats.bypass;
  if (!$("chain").dataset.edited && $("chain").value !== stats.filters) {
    $("chain").value = stats.filters;
  }
  if ($("filter").dataset.shown !== stats.filters) {
    $("filter").dataset.shown = stats.filters;
    $("filter").value = stats.filters.includes(",") ? "" : stats.filters.split(":")[0];
    if ($("filter").selectedIndex < 0) $("filter").value = "";
    $("command").hidden = true;
    $("export-error").textContent = "";
  }
  $("reach").textContent = stats.output ? `Changes also go into ${stats.output}.` : "";
}

function showPlayer(player) {
  $("play").textContent = player?.ended ? "Play again" : isPaused() ? "Play" : "Pause";
  document.querySelectorAll(".file").forEach((element) => (element.hidden = !player));
  if (!player) return;
  const clock = (s) => `${Math.floor(s / 60)}:${(s % 60).toFixed(2).padStart(5, "0")}`;
  Object.assign($("seek"), { min: player.begin, max: player.end });
  if (!$("seek").matches(":active")) $("seek").value = player.position;
  $("time").value = `${clock(player.position)} / ${clock(player.end)}`;
}

function togglePause() {
  if (stats?.player) return play({ paused: !isPaused() });
  frozen = !frozen;
  showPlayer(null);
  askAfresh();
}

function nextView() {
  const views = [...document.querySelectorAll("#view input")];
  views[(views.findIndex((view) => view.checked) + 1) % views.length].click();
}

$("play").onclick = togglePause;
$("back").onclick = () => play({ step: -1 });
$("next").onclick = () => play({ step: 1 });
$("seek").oninput = () => play({ seek: +$("seek").value });
$("view").onchange = () => (frozen ? showView(chosenView()) : askAfresh());
$("fit").onclick = () => stage.zoomTo(null);
$("actual").onclick = () => stage.zoomTo(1);
$("in").onclick = () => stage.zoomBy(1);
$("out").onclick = () => stage.zoomBy(-1);
for (const name of SLIDERS) $(name).oninput = () => change({ [name]: +$(name).value });
$("bypass").onchange = () => change({ bypass: $("bypass").checked });
$("reset").onclick = () => change({ reset: true });
$("filter").onchange = () => change({ filters: $("filter").value });
$("chain").oninput = () => ($("chain").dataset.edited = "yes");
$("chain-form").onsubmit = (event) => {
  event.preventDefault();
  change({ filters: $("chain").value });
};
$("give-command").onclick = async () => {
  $("command").value = await ask("command.txt").then((response) => response.text(), String);
  $("command").hidden = false;
  $("command").select();
};
$("download").onclick = async () => {
  try {
    const href = URL.createObjectURL(await (await ask("pipeline.toml")).blob());
    Object.assign(document.createElement("a"), { href, download: "pipeline.toml" }).click();
  } catch (error) {
    $("export-error").textContent = explain(error);
  }
};

const KEYS = { ",": "back", ".": "next", b: "bypass", 0: "fit", 1: "actual", "+": "in", "=": "in", "-": "out" };
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("#chain, textarea")) return;
  if (event.key === " " && !event.target.matches("button, select, [type=checkbox]")) togglePause();
  else if (event.key === "v") nextView();
  else if (event.key in KEYS && !$(KEYS[event.key]).hidden) $(KEYS[event.key]).click();
  else return;
  event.preventDefault();
});

followStats();
followPictures();
