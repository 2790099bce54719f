// Asking the aggregator, and keeping an answer up to date.

const PATIENCE_SECONDS = 120, REST_RATIO = 4;

/** The JSON answer, or an error that says why there is none. A list is sent as a repeated parameter. */
export async function ask(path, parameters, seconds = PATIENCE_SECONDS) {
  // Resolved against the bare address: a browser refuses to fetch one that still holds a password.
  const address = new URL(`api/${path}?${queryOf(parameters)}`, location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(seconds * 1000) });
  const body = await response.json().catch(() => null);  // A proxy's own errors are not JSON.
  if (response.ok && body) return body;
  throw new Error(body?.error ?? `the server answered with status ${response.status}`, { cause: body });
}

export const queryOf = (parameters) =>
  new URLSearchParams(Object.entries(parameters).flatMap(([name, values]) => [values].flat(2).map((value) => [name, value])));

/** Holds the answer to one question, and asks again when the graph has moved on or the last attempt failed. */
export class Following {
  answer = null;
  error = null;
  #fetch; #onAnswer; #question; #version; #turn = 0; #busy = false; #restsUntil = 0;

  constructor(fetchAnswer, onAnswer) {
    [this.#fetch, this.#onAnswer] = [fetchAnswer, onAnswer];
  }

  /** `version` names the state of the graph. A new question is asked at once; a slow one is repeated less often. */
  async follow(question, version) {
    const text = JSON.stringify(question), isNew = text !== this.#question;
    const due = (version !== this.#version || this.error) && !this.#busy && performance.now() >= this.#restsUntil;
    if (!isNew && !due) return;
    const turn = ++this.#turn, started = performance.now();
    [this.#question, this.#busy] = [text, true];
    const [answer, error] = await this.#fetch(question).then((found) => [found, null], (problem) => [null, problem]);
    if (turn !== this.#turn) return;
    this.#restsUntil = performance.now() + (error ? 0 : REST_RATIO * (performance.now() - started));
    [this.#busy, this.#version, this.error] = [false, version, error];
    if (!error || isNew) this.answer = answer;
    this.#onAnswer(isNew);
  }

  /** Whether the answer is of an earlier graph than `version`, with no newer one on its way. */
  trails(version) {
    return this.answer != null && (this.error != null || (version !== this.#version && performance.now() < this.#restsUntil));
  }
}
