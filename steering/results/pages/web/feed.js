// Keeps asking the server for the mission's state, for as long as the page is open.

const ASK_EVERY = 300; // ms
const GIVE_UP_AFTER = 8000; // on one request
const LOST_AFTER = 2500; // without an answer

class Feed {
  state = null;
  pictures = null;
  #painted = 0;
  #answered = performance.now();

  /** `onNews` is called when there is something new, and `onTick` steadily. */
  constructor(id, onNews, onTick) {
    [this.id, this.onNews] = [id, onNews];
    setInterval(onTick, 500);
    this.#ask();
  }

  /** The seconds without an answer, once that is too long; otherwise 0. */
  get lost() {
    const silence = performance.now() - this.#answered;
    return silence > LOST_AFTER ? Math.round(silence / 1000) : 0;
  }

  async #ask() {
    const news = await this.#fetchNews().catch(() => false);
    setTimeout(() => this.#ask(), this.lost ? 1000 : ASK_EVERY);
    if (news) this.onNews();
  }

  async #fetchNews() {
    const text = await get("state");
    const state = JSON.parse(text);
    if (state.id !== this.id) return location.reload(); // another mission has taken the address
    this.#answered = performance.now();
    if (text === this.text) return false;
    if (state.painted && state.painted !== this.#painted) {
      this.pictures = JSON.parse(await get("pictures"));
    }
    [this.state, this.text, this.#painted] = [state, text, state.painted];
    return true;
  }
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(GIVE_UP_AFTER) });
  if (!response.ok) throw new Error(response.statusText);
  return response.text();
}
