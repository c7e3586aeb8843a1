// A contributor in a page. It speaks the protocol of `protocol.py`, as `contributor/worker.py` does.

import { connect } from "./common.js";

const PIECE_BYTES = 65536;
const FIRST_BYTES = 16384; // that a server sends before it hears that a reply is not wanted
const JOIN_S = 70; // longer than a controller takes to miss an earlier connection

/** One connection to the controller, until either side ends it. */
export class Contributor {
  #session;
  #account;
  #events;
  #socket;
  #job = null;
  #timeoutS = JOIN_S;
  #watchdog;

  /**
   * `account` has the owner's terms and `spentBytes`, which this keeps up to date.
   * `events` has `joined(link)`, `changed(job)`, `failed(reason)` and `ended(why, detail)`.
   */
  constructor(session, account, events) {
    this.#session = session;
    this.#account = account;
    this.#events = events;
    this.#socket = connect("v1/join");
    this.#socket.onopen = () => this.#greet();
    this.#socket.onmessage = (event) => this.#follow(JSON.parse(event.data));
    this.#socket.onclose = () => this.close("lost");
    this.#expectWord();
  }

  /** Stop downloading, and free the link. */
  close(why, detail) {
    if (!this.#socket.onclose) return;
    this.#stop("it was cancelled");
    clearTimeout(this.#watchdog);
    this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#events.ended(why, detail);
  }

  #greet() {
    const account = this.#account;
    this.#send({
      kind: "hello",
      identity: account.identity,
      name: account.name,
      cap_bytes: account.capBytes,
      max_layer: account.maxLayer,
      spent_bytes: account.spentBytes,
      last_link: account.lastLink,
      counts_wire: true,
      wants_beats: true,
    });
  }

  #follow(order) {
    if (order.kind === "welcome") {
      this.#timeoutS = order.timeout_s;
      this.#account.spentBytes = Math.max(this.#account.spentBytes, order.spent_bytes);
      this.#account.lastLink = order.link;
      this.#events.joined(order.link);
    }
    this.#expectWord();
    if (order.kind === "beat") this.#send(order);
    if (order.kind === "refusal") this.close("refused", order.reason);
    if (order.kind === "goodbye") this.close("finished");
    if (order.kind === "cancel" || order.kind === "fetch") this.#stop("it was cancelled");
    if (order.kind === "fetch") this.#carry(order);
  }

  #expectWord() {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(() => this.close("lost"), 1000 * this.#timeoutS);
  }

  async #carry(order) {
    const job = { order, downloadedBytes: 0, aborter: new AbortController() };
    this.#job = job;
    let error = null;
    try {
      await this.#download(job);
    } catch (fault) {
      error = fault instanceof Declined ? fault.message : "the server cannot be reached by a page";
    }
    if (this.#job !== job) return;
    this.#stop(error);
    if (error) this.#events.failed(error);
  }

  async #download(job) {
    const { segment, position } = job.order;
    const url = this.#checked(job.order);
    const headers = {};
    if (segment.offset !== null) {
      headers.Range = `bytes=${segment.offset}-${segment.offset + segment.length - 1}`;
    }
    if (this.#session.shaped) headers["GroupCast-Position"] = JSON.stringify(position);
    // A page cannot see the wire, so a request counts in full from the start, cancelled or not.
    const wire = this.#session.wire;
    const bodyBytes = Math.ceil(segment.length * wire.factor);
    const savedBytes = Math.max(bodyBytes - FIRST_BYTES, 0); // by a request that fails at once
    this.#account.spentBytes += bodyBytes + wire.request_bytes;
    this.#events.changed(job);
    const reply = await fetch(url, {
      headers,
      signal: job.aborter.signal,
      redirect: "error", // A page is not told where one leads before it is followed.
      cache: "no-store",
      credentials: "omit",
    }).catch((fault) => {
      if (!job.aborter.signal.aborted) this.#account.spentBytes -= savedBytes;
      throw fault;
    });
    if (reply.status !== (headers.Range ? 206 : 200)) {
      if (!reply.ok) this.#account.spentBytes -= savedBytes;
      throw new Declined(`the server answered ${reply.status}`);
    }
    const offered = reply.headers.get("Content-Length");
    if (offered !== null && Number(offered) > segment.length) {
      throw new Declined(`the server offered ${Number(offered)} bytes, not ${segment.length}`);
    }
    const reader = reply.body.getReader();
    while (job.downloadedBytes < segment.length) {
      const { value } = await reader.read();
      if (!value || this.#job !== job) throw new Declined("the server's reply was short");
      this.#relay(job, value.subarray(0, segment.length - job.downloadedBytes));
      this.#events.changed(job);
    }
    if (offered === null) job.aborter.abort(); // It may go on for ever.
  }

  /** The address of an order's segment, if the owner's terms allow it. */
  #checked({ layer, segment }) {
    const { capBytes, maxLayer, spentBytes } = this.#account;
    const { wire, server } = this.#session;
    if (maxLayer !== null && layer > maxLayer) {
      throw new Declined("the layer is above the contributor's top layer");
    }
    const costBytes = segment.length * wire.factor + wire.request_bytes + wire.handshake_bytes;
    if (capBytes !== null && spentBytes + costBytes > capBytes * wire.cap_share) {
      throw new Declined("the layer does not fit in the contributor's cap");
    }
    const url = new URL(segment.path, server);
    if (url.origin !== new URL(server).origin) {
      throw new Declined("the address is not on the video server that this contributor uses");
    }
    return url;
  }

  #relay(job, bytes) {
    job.downloadedBytes += bytes.length;
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      const frame = new Uint8Array(8 + piece.length);
      new DataView(frame.buffer).setBigUint64(0, BigInt(job.order.request));
      frame.set(piece, 8);
      this.#socket.send(frame);
    }
  }

  /** End the request under way, if there is one. */
  #stop(error) {
    const job = this.#job;
    if (!job) return;
    this.#job = null;
    if (error) job.aborter.abort();
    this.#send({
      kind: "end",
      request: job.order.request,
      downloaded_bytes: job.downloadedBytes,
      spent_bytes: this.#account.spentBytes,
      error,
    });
    this.#events.changed(null);
  }

  #send(message) {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }
}

/** A request failed for a reason that the controller is told as it is. */
class Declined extends Error {}
