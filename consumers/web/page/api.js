// Asking the aggregator, and keeping an answer up to date.

const PATIENCE_SECONDS = 120, REST_RATIO = 4, GRACE_MS = 900;

// Resolved against the bare address: a browser refuses to fetch one that still holds a password.
export const addressOf = (relative) => new URL(relative, location.origin + location.pathname);

/** The JSON answer, or an error that says why there is none. A list is sent as a repeated parameter. */
export async function ask(path, parameters, seconds = PATIENCE_SECONDS) {
  const response = await fetch(addressOf(`api/${path}?${queryOf(parameters)}`), { signal: AbortSignal.timeout(seconds * 1000) });
  if (!response.ok) throw await refusal(response);
  return response.json();
}

export async function refusal(response) {
  const body = await response.json().catch(() => null);  // A proxy's own errors are not JSON.
  return new Error(body?.error ?? `the server answered with status ${response.status}`, { cause: body });
}

export const queryOf = (parameters) =>
  new URLSearchParams(Object.entries(parameters).flatMap(([name, values]) => [values].flat(2).map((value) => [name, value])));

/** Holds the answer to one question, and asks again when the graph has moved on or the last attempt fell short. */
export class Following {
  answer = null;
  error = null;
  #fetch; #onAnswer; #question; #answered; #version; #behindSince = null; #turn = 0; #busy = false; #restsUntil = 0;

  constructor(fetchAnswer, onAnswer) {
    [this.#fetch, this.#onAnswer] = [fetchAnswer, onAnswer];
  }

  /** `version` names the state of the graph. A new question is asked at once; a slow one is repeated less often. */
  async follow(question, version) {
    const text = JSON.stringify(question), started = performance.now();
    if (text !== this.#question || version !== this.#version) this.#behindSince ??= started;
    const due = (version !== this.#version || this.error || this.answer?.problem) && !this.#busy && started >= this.#restsUntil;
    if (text === this.#question && !due) return;
    const turn = ++this.#turn;
    [this.#question, this.#busy] = [text, true];
    const [answer, error] = await this.#fetch(question).then((found) => [found, null], (problem) => [null, problem]);
    if (turn !== this.#turn) return;
    const isNew = text !== this.#answered, failed = error || answer?.problem;
    this.#restsUntil = performance.now() + (failed ? GRACE_MS : REST_RATIO * (performance.now() - started));
    [this.#busy, this.#answered, this.#version, this.error, this.#behindSince] = [false, text, version, error, null];
    if (!error || isNew) this.answer = answer;
    this.#onAnswer(isNew);
  }

  /** Whether `answer` and `error` belong to an earlier question. */
  get working() {
    return this.#question !== this.#answered;
  }

  /** Whether the answer is to this question, about the present graph. */
  get current() {
    return !this.error && this.#behindSince == null;
  }

  /** Whether it has not been current for long enough to say so. */
  get old() {
    return this.answer != null && !this.current && (this.error != null || performance.now() - this.#behindSince > GRACE_MS);
  }
}
