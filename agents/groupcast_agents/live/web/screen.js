// The shared screen: the picture, and beside it who brings what.

import { $, connect, describeSession, element, noun, passGate } from "./common.js";
import { Player } from "./player.js";

// A chunk's layers are settled only when it is due, so all is shown this much later.
const LAG_MS = 700;
const RETRY_MS = 1000;
const IN_FLIGHT = -2;
const COLOURS = ["#56b4e9", "#f0a830", "#3fc79a", "#e58fc1", "#f0e442", "#ff8552", "#b39dff", "#c9d1d9"];

let session = await passGate();
let player;
let state = null;
let due = null; // the chunk whose time it is
let trouble = "";
let connected = true;

function watch() {
  const socket = connect("v1/screen");
  let content = null;
  $("start").onclick = () => socket.send("start");
  socket.onopen = () => {
    connected = true;
    trouble = "";
    due = null;
  };
  socket.onmessage = ({ data }) => {
    if (typeof data !== "string") return void (content = data);
    const message = JSON.parse(data);
    if (message.kind === "chunk") takeChunk(message, content);
    else setTimeout(() => takeState(message), message.playback ? LAG_MS : 0);
    content = null;
  };
  socket.onclose = () => {
    setTimeout(() => (connected = false), LAG_MS);
    setTimeout(watchAgain, RETRY_MS);
  };
}

async function watchAgain() {
  const now = await describeSession().catch(() => null);
  if (!now) return void setTimeout(watchAgain, RETRY_MS);
  if (now.session !== session.session) begin(now);
  watch();
}

function takeChunk(chunk, content) {
  if (content) {
    player.load(chunk, content, chunk.number === session.chunks - 1).then(
      () => (trouble = ""),
      (error) => (trouble = error.message),
    );
  }
  const startsAt = performance.now() + LAG_MS - 1000 * chunk.age_s;
  setTimeout(() => {
    due = chunk;
    const lateS = (Math.max(performance.now() - startsAt, 0) / 1000) * session.speed;
    if (content) player.play(chunk, lateS);
    else player.hold();
    drawPicture();
  }, startsAt - performance.now());
}

function takeState(message) {
  state = message;
  if (!state.playback) due = null;
  if (isStalled()) player.hold();
  drawLinks();
  drawGrid();
  drawPicture();
}

function isStalled() {
  return Boolean(state?.playback?.stalled) && state.playback.head > (due?.number ?? -1);
}

function notice() {
  const { playback, metrics } = state ?? {};
  const video = $("video");
  if (metrics?.left) return ["Stalled for too long, so the session has ended", "alarm"];
  if (metrics && (video.ended || video.paused)) return ["The end"];
  if (!connected && !metrics) return ["The controller has gone", "alarm"];
  if (!playback) return ["Waiting for the group"];
  if (isStalled()) return [`Stalling: waiting for chunk ${playback.head}`, "alarm"];
  if (!due) return ["Fetching the first chunks"];
  if (due.level < 0) return [`Chunk ${due.number} came too late, and is skipped`, "alarm"];
  return [trouble || session.no_picture || ""];
}

function drawPicture() {
  const [text, tone = ""] = notice();
  Object.assign($("notice"), { textContent: text, className: tone, hidden: !text });
  const shown = session.no_picture ? due : player.shown;
  $("level").hidden = !(shown?.level >= 0);
  if (shown?.level >= 0) {
    const count = session.rates_mbps.length;
    const which = session.coding === "plain" ? "level" : "up to layer";
    const rate = `${session.rates_mbps[shown.level].toFixed(2)} Mbit/s`;
    $("level").textContent = `Chunk ${shown.number} · ${which} ${shown.level} of 0–${count - 1} · ${rate}`;
    Object.assign($("level").dataset, { chunk: shown.number, level: shown.level });
  }
  if (state?.playback) {
    const { head, skipped, stall_s: stallS } = state.playback;
    const mean = state.metrics ? ` · ${state.metrics.rate_mbps.toFixed(2)} Mbit/s on average` : "";
    $("summary").textContent =
      `${head} of ${session.chunks} chunks · ${skipped} skipped · ${stallS.toFixed(1)} s stalled${mean}`;
  }
}

function badge(tag, link) {
  const made = element(tag, "badge", String(link));
  made.style.setProperty("--colour", COLOURS[link % COLOURS.length]);
  return made;
}

function drawLinks() {
  const rows = state.links.map((link, number) => {
    const works = link.state === "waiting" || link.state === "fetching";
    const left = link.left_mbit === null ? "no cap" : `${link.left_mbit.toFixed(1)} Mbit left`;
    const rate = state.playback ? `${link.mbps.toFixed(2)} Mbit/s` : "ready";
    const name = link.name || (link.state === "free" ? "Free" : `Link ${number}`);
    const figures = works ? [rate, left] : [link.state === "free" ? "" : link.state, ""];
    return element(
      "li",
      link.state,
      badge("span", number),
      element("bdi", "name", name),
      ...figures.map((text) => element("span", "figure", text)),
    );
  });
  $("links").replaceChildren(...rows);
  const here = state.links.filter((link) => link.state === "waiting").length;
  $("start").hidden = Boolean(state.playback) || here === 0 || here === state.links.length;
  $("start").textContent = `Start with ${here} of ${state.links.length}`;
}

function drawGrid() {
  $("sources").hidden = !state.playback;
  if (!state.playback) return;
  const { first, head, sources, levels } = state.playback;
  const cell = (layers, at, layer) => {
    const made = layers[layer] >= 0 ? badge("td", layers[layer]) : element("td", "");
    const plays = session.coding === "plain" ? layer === levels[at] : layer <= levels[at];
    made.classList.toggle("flying", layers[layer] === IN_FLIGHT);
    made.classList.toggle("unused", layers[layer] >= 0 && !plays);
    made.classList.toggle("skipped", first + at < head && levels[at] < 0 && layer === 0);
    return made;
  };
  const rows = session.rates_mbps.map((_, layer) =>
    element("tr", "", element("th", "", String(layer)), ...sources.map((one, at) => cell(one, at, layer))),
  );
  const numbers = sources.map((_, at) =>
    element("th", first + at === head - 1 ? "now" : "", String(first + at)),
  );
  $("grid").replaceChildren(...rows.reverse(), element("tr", "", element("th", ""), ...numbers));
}

function begin(described) {
  session = described;
  player = new Player($("video"), session.speed);
  $("code").src = session.join_code;
  $("address").textContent = session.join_url;
  $("reach").hidden = !session.only_this_machine;
  $("grid-title").textContent = `Who brought which ${noun(session)}, by chunk`;
}

$("sound").onclick = () => {
  $("video").muted = !$("video").muted;
  $("sound").textContent = $("video").muted ? "Sound on" : "Sound off";
};
$("full").hidden = !document.fullscreenEnabled;
$("full").onclick = () =>
  document.fullscreenElement ? document.exitFullscreen() : $("page").requestFullscreen();
$("video").ondblclick = () =>
  document.fullscreenElement ? document.exitFullscreen() : $("stage").requestFullscreen();
document.onfullscreenchange = () => {
  $("full").textContent = document.fullscreenElement ? "Leave full screen" : "Full screen";
};

begin(session);
$("page").hidden = false;
watch();
setInterval(drawPicture, 50);
