// What both pages need: the token, the controller's addresses, and small helpers.

const TOKEN_KEY = "groupcast.token";

export const BYTES_PER_MBIT = 125000;

export const $ = (id) => document.getElementById(id);

/** A new element. Strings among `children` become text, never markup. */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** What a reload finds again. A browser that forbids storage remembers for this visit only. */
const remembered = new Map();
export const storage = {
  get(key) {
    try {
      return JSON.parse(localStorage.getItem(key)) ?? remembered.get(key);
    } catch {
      return remembered.get(key);
    }
  },
  set(key, value) {
    remembered.set(key, value);
    try {
      localStorage.setItem(key, JSON.stringify(value));
    } catch {
      // It is in `remembered`.
    }
  },
};

/** Take the token out of the address, so that it is in no bookmark and not on show. */
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    storage.set(TOKEN_KEY, token);
    history.replaceState(null, "", location.pathname);
  }
}
takeToken();
addEventListener("hashchange", () => {
  takeToken();
  location.reload();
});

/** The session's facts; null if the token is wrong. It throws if the controller is not there. */
export async function describeSession() {
  const token = storage.get(TOKEN_KEY) ?? "";
  if (!/^[!-~]+$/.test(token)) return null;
  const reply = await fetch("v1/session", { headers: { Authorization: `Bearer ${token}` } });
  return reply.status === 401 ? null : reply.json();
}

/** The session's facts, once the form called `gate` has been given the right token. */
export async function passGate() {
  let typed = false;
  for (;;) {
    let problem = typed ? "That is not this session's token." : "";
    try {
      const session = await describeSession();
      if (session) {
        $("gate").hidden = true;
        return session;
      }
    } catch {
      problem = "The controller does not answer.";
    }
    $("gate").hidden = false;
    $("gate-problem").textContent = problem;
    await new Promise((resolve) => {
      $("gate").onsubmit = (event) => resolve(event.preventDefault());
    });
    if ($("token").value.trim()) storage.set(TOKEN_KEY, $("token").value.trim());
    typed = true;
  }
}

/** A WebSocket to the controller. It cannot have headers, so the token is a subprotocol. */
export function connect(path) {
  const url = new URL(path, location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const bytes = new TextEncoder().encode(storage.get(TOKEN_KEY));
  const socket = new WebSocket(url, ["groupcast", `token.${hex(bytes)}`]);
  socket.binaryType = "arraybuffer";
  return socket;
}

export function hex(bytes) {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** What the pieces of a chunk are called. */
export function noun(session) {
  return session.coding === "plain" ? "level" : "layer";
}
