// The page on which a phone's owner sets terms, joins, pauses and leaves.

import { $, BYTES_PER_MBIT, describeSession, hex, noun, passGate, storage } from "./common.js";
import { Contributor } from "./contributor.js";

const ACCOUNT_KEY = "groupcast.account";
const RETRY_MS = 1000;
const TAB = randomName();

// `mode` is what the owner last chose: "out", "in" or "paused". It outlives a reload.
const account = {
  identity: randomName(),
  mode: "out",
  name: "",
  capBytes: 500 * BYTES_PER_MBIT,
  maxLayer: null,
  spentBytes: 0,
  lastLink: null,
  ...storage.get(ACCOUNT_KEY),
};
let session = await passGate();
let contributor = null;
let retry;
let frozen = false;
let wakeLock = null;

function randomName() {
  return hex(crypto.getRandomValues(new Uint8Array(16)));
}

function save() {
  storage.set(ACCOUNT_KEY, { ...account, tab: TAB });
}

function say(status, problem = "") {
  $("status").textContent = status;
  $("problem").textContent = problem;
}

function amount(bytes) {
  return `${(bytes / BYTES_PER_MBIT).toFixed(1)} Mbit (${(bytes / 1e6).toFixed(1)} MB)`;
}

function draw() {
  const { mode, spentBytes } = account;
  const capBytes = mode === "in" ? account.capBytes : typedCapBytes();
  $("cap-note").textContent =
    capBytes === null ? "No cap." : `That is ${+(capBytes / 1e6).toFixed(1)} MB.`;
  $("terms").disabled = mode === "in";
  $("join").hidden = mode === "in";
  $("join").textContent = mode === "paused" ? "Resume" : "Join";
  $("pause").hidden = mode !== "in";
  $("leave").hidden = mode === "out";
  $("spent").textContent = amount(spentBytes);
  $("left").textContent = capBytes === null ? "no cap" : amount(Math.max(capBytes - spentBytes, 0));
  $("gauge").hidden = capBytes === null;
  $("gauge").value = capBytes ? spentBytes / capBytes : 1;
  $("server").textContent = new URL(session.server).origin;
}

function fillTerms() {
  $("name").value = account.name;
  $("cap").value = account.capBytes === null ? "" : account.capBytes / BYTES_PER_MBIT;
  $("top-name").textContent = `Top ${noun(session)}`;
  const last = session.rates_mbps.length - 1;
  $("top").replaceChildren(
    ...session.rates_mbps.map((mbps, layer) => {
      const note = layer === last ? ", the best" : layer === 0 ? ", just enough to play" : "";
      return new Option(`${layer}: up to ${mbps.toFixed(2)} Mbit/s${note}`, layer);
    }),
  );
  $("top").value = Math.min(account.maxLayer ?? last, last);
}

function typedCapBytes() {
  const mbit = $("cap").valueAsNumber;
  return Number.isNaN(mbit) ? null : Math.max(Math.floor(mbit * BYTES_PER_MBIT), 0);
}

function choose(mode, status, problem) {
  account.mode = mode;
  clearTimeout(retry);
  contributor?.close("chosen");
  save();
  draw();
  say(status, problem);
  stayAwake();
}

function join() {
  if (account.mode !== "in" || contributor || frozen) return;
  clearTimeout(retry);
  const server = session.server;
  contributor = new Contributor(session, account, {
    joined(link) {
      say(`You are link ${link}. Keep this page open.`);
      save();
      draw();
    },
    changed(job) {
      const order = job?.order;
      const share = job && Math.floor((100 * job.downloadedBytes) / order.segment.length);
      $("doing").textContent = job ? `fetching ${noun(session)} ${order.layer}: ${share}%` : "idle";
      if (job?.downloadedBytes) $("problem").textContent = "";
      else if (account.mode === "in") save();
      draw();
    },
    failed(reason) {
      const cors = reason.includes("page") ? ` ${server} must be up, and allow CORS.` : "";
      $("problem").textContent = `A request failed: ${reason}.${cors}`;
    },
    ended(why, detail) {
      contributor = null;
      if (why === "finished") choose("out", "The session is over. Thank you.");
      if (why === "lost") say("Lost the controller. Trying again.");
      if (why === "refused") say(`Waiting for a free link: ${detail}.`);
      if (why === "lost" || why === "refused") retry = setTimeout(rejoin, RETRY_MS);
    },
  });
}

/** Join again, under the terms agreed: a controller with another video server must ask anew. */
async function rejoin() {
  if (account.mode !== "in" || contributor) return;
  clearTimeout(retry);
  let now;
  try {
    now = await describeSession();
  } catch {
    retry = setTimeout(rejoin, RETRY_MS);
    return;
  }
  if (account.mode !== "in") return;
  if (!now) return choose("out", "", "The token has changed. Scan the code again.");
  session = now;
  if (now.server === account.server) {
    account.session = now.session;
    return join();
  }
  fillTerms();
  choose("out", "Another video is on. Join again if you like.");
}

async function stayAwake() {
  await wakeLock?.release();
  const wanted = account.mode === "in" && !document.hidden;
  wakeLock = wanted ? await navigator.wakeLock?.request("screen").catch(() => null) : null;
}

$("form").onsubmit = async (event) => {
  event.preventDefault();
  session = (await describeSession().catch(() => null)) ?? session;
  const stored = storage.get(ACCOUNT_KEY) ?? account;
  const top = Number($("top").value);
  Object.assign(account, {
    name: [...$("name").value.trim()].slice(0, 40).join(""),
    capBytes: typedCapBytes(),
    maxLayer: top === session.rates_mbps.length - 1 ? null : top,
    spentBytes: stored.session === session.session ? stored.spentBytes : 0,
    session: session.session,
    server: session.server,
  });
  choose("in", "Joining.");
  join();
};
$("cap").oninput = draw;
$("pause").onclick = () => choose("paused", "Paused. Nothing is being downloaded.");
$("leave").onclick = () => choose("out", "You have left. Nothing is being downloaded.");

// A locked phone freezes its pages. Leaving first frees the request for another link at once.
function freeze() {
  frozen = true;
  contributor?.close("lost");
}
function thaw() {
  frozen = false;
  stayAwake();
  rejoin();
}
document.addEventListener("freeze", freeze);
addEventListener("pagehide", freeze);
document.addEventListener("resume", thaw);
addEventListener("pageshow", thaw);
document.addEventListener("visibilitychange", () => document.hidden || thaw());

// Two tabs are one phone with one cap, so only the last to join goes on.
addEventListener("storage", (event) => {
  const other = event.key === ACCOUNT_KEY && storage.get(ACCOUNT_KEY);
  if (other?.mode !== "in" || other.tab === TAB || account.mode !== "in") return;
  account.mode = "paused";
  contributor?.close("chosen");
  draw();
  say("Paused here, because another tab has joined.");
});

// A page that is opened on another session asks again, and its cap starts afresh.
if (account.session !== session.session) {
  Object.assign(account, { mode: "out", spentBytes: 0, lastLink: null });
}
$("page").hidden = false;
fillTerms();
draw();
say({ in: "Joining again.", paused: "Paused.", out: "" }[account.mode]);
stayAwake();
rejoin();
