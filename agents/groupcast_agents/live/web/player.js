// Plays chunks in a video element through Media Source Extensions, each when it is told to.

const FASTEST_RATE = 16; // that browsers allow
const NUDGE = 0.1; // the most by which the rate changes, to catch up or fall back
const JUMP_S = 0.75; // a player that is further off than this jumps
const KEPT_S = 20;

export class Player {
  #video;
  #speed;
  #source = null;
  #buffer = null;
  #type = null;
  #queue = Promise.resolve();
  #chunks = []; // those in the buffer
  #playing = null;
  #stopping;

  constructor(video, speed) {
    this.#video = video;
    this.#speed = speed;
  }

  /** The chunk whose picture is on show. */
  get shown() {
    const now = this.#video.currentTime;
    return this.#chunks.findLast((chunk) => chunk.start_s <= now + 1e-3);
  }

  /** Put a chunk in the buffer. It rejects if this browser cannot play it. */
  load(chunk, content, isLast) {
    const loading = this.#queue.then(() => this.#append(chunk, content, isLast));
    this.#queue = loading.catch(() => (this.#source = null)); // The next chunk starts afresh.
    return loading;
  }

  /** Play a loaded chunk, which was to begin `lateS` seconds of video ago. */
  async play(chunk, lateS) {
    await this.#queue;
    if (!this.#chunks.includes(chunk)) return;
    clearTimeout(this.#stopping);
    this.#playing = chunk;
    const video = this.#video;
    const targetS = Math.min(chunk.start_s + lateS, (chunk.start_s + 3 * chunk.end_s) / 4);
    let behindS = targetS - video.currentTime;
    if (Math.abs(behindS) > JUMP_S * Math.max(this.#speed, 1) || !this.#reaches(targetS)) {
      video.currentTime = targetS + 1e-3;
      behindS = 0;
    }
    const nudge = Math.max(-NUDGE, Math.min(behindS / (chunk.end_s - chunk.start_s), NUDGE));
    const rate = this.#speed * (Math.abs(behindS) < 0.15 ? 1 : 1 + nudge);
    video.playbackRate = Math.max(1 / FASTEST_RATE, Math.min(rate, FASTEST_RATE));
    video.play().catch(() => {}); // A pause or a newer chunk came first.
  }

  /** Stop at the end of the chunk that was last played, and keep its picture. */
  async hold() {
    await this.#queue;
    const video = this.#video;
    const leftS = (this.#playing?.end_s ?? 0) - video.currentTime;
    clearTimeout(this.#stopping);
    this.#stopping = setTimeout(() => video.pause(), (1000 * leftS) / video.playbackRate);
  }

  /** Whether playing on leads to `timeS`, with no gap of a skipped chunk in between. */
  #reaches(timeS) {
    const { buffered, currentTime } = this.#video;
    for (let at = 0; at < buffered.length; at++) {
      const holds = (time) => buffered.start(at) <= time + 1e-3 && time <= buffered.end(at);
      if (holds(currentTime) && holds(timeS)) return true;
    }
    return false;
  }

  async #append(chunk, content, isLast) {
    const goesBack = chunk.number <= this.#chunks.at(-1)?.number;
    if (!this.#source || this.#video.error || goesBack) await this.#open(chunk.media_type);
    if (chunk.media_type !== this.#type) this.#buffer.changeType(chunk.media_type);
    this.#type = chunk.media_type;
    const oldS = this.#video.currentTime - KEPT_S - (chunk.end_s - chunk.start_s);
    if (this.#chunks[0]?.end_s < oldS) {
      this.#chunks = this.#chunks.filter((kept) => kept.end_s >= oldS);
      await this.#update(() => this.#buffer.remove(0, oldS));
    }
    await this.#update(() => this.#buffer.appendBuffer(content));
    this.#chunks.push(chunk);
    if (isLast) this.#source.endOfStream();
  }

  async #open(type) {
    const Source = window.MediaSource ?? window.ManagedMediaSource;
    if (!Source?.isTypeSupported(type)) throw new Error(`This browser cannot play ${type}.`);
    this.#source = new Source();
    this.#chunks = [];
    URL.revokeObjectURL(this.#video.src);
    this.#video.disableRemotePlayback = true; // which a ManagedMediaSource demands
    this.#video.src = URL.createObjectURL(this.#source);
    await new Promise((open) => this.#source.addEventListener("sourceopen", open, { once: true }));
    this.#buffer = this.#source.addSourceBuffer(type);
    this.#type = type;
  }

  #update(change) {
    return new Promise((resolve, reject) => {
      this.#buffer.onupdateend = resolve;
      this.#buffer.onerror = () => reject(new Error("This browser cannot decode a chunk."));
      change();
    });
  }
}
