import type { Client } from '../../../client/client.ts';
import { Violation } from '../../violation.ts';
import { isUnknown } from '../actor.ts';
import type { Workload, WorkloadContext, WorkloadRun } from '../workload.ts';

const COUNTER = 'recipes/counter';
const FIRST = 'recipes/first/';
/** Longer than any run, however its clocks step. */
const LASTING_MS = 1e12;

/** Each increment counts once and keeps the deadline, and one `ifAbsent` of a key wins. */
export const counters: Workload<Client> = {
  name: 'counters',
  begin: (context) => new Counters(context),
};

class Counters implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #sums = new Set<number>();
  readonly #winners = new Map<string, number>();
  #highest = 0;
  /** The increments that may have applied. */
  #possible = 0;
  #expiresAtMs: number | undefined;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    await (this.#context.dice.chance(0.7) ? this.#increment(client) : this.#putFirst(client));
  }

  async read(client: Client): Promise<void> {
    const [least, counted] = [this.#highest, this.#sums.size];
    const entry = await client.get(COUNTER);
    const value = Number(entry?.text() ?? 0);
    if (value < Math.max(least, counted) || value > this.#possible)
      throw broken(
        `The counter is ${value}, after ${least}, and ${this.#possible} increments at most`,
      );
    this.#expiresAtMs ??= entry?.expiresAtMs;
    if (entry && entry.expiresAtMs !== (this.#expiresAtMs ?? 'none'))
      throw broken(`The deadline moved from ${this.#expiresAtMs} to ${entry.expiresAtMs}`);
  }

  verify(client: Client): Promise<void> {
    return this.read(client);
  }

  async #increment(client: Client): Promise<void> {
    const before = this.#highest;
    this.#possible++;
    const { value } = await client.increment(COUNTER, 1, { ttlMs: LASTING_MS }).catch((error) => {
      if (!isUnknown(error)) this.#possible--;
      throw error;
    });
    this.#context.reach('recipes: incremented');
    if (value <= before || value > this.#possible || this.#sums.has(value))
      throw broken(`An increment after ${before} gave ${value}`);
    this.#sums.add(value);
    this.#highest = Math.max(this.#highest, value);
  }

  async #putFirst(client: Client): Promise<void> {
    const key = FIRST + Math.floor(this.#context.nowMs() / 500);
    const { written, revision } = await client.put(key, '', { ifAbsent: true });
    if (!written) return;
    if (this.#winners.has(key)) {
      const detail = `${key} was written at ${this.#winners.get(key)} and at ${revision}`;
      throw new Violation('one put if absent wins', detail);
    }
    this.#winners.set(key, revision);
  }
}

function broken(detail: string): Violation {
  return new Violation('each increment counts once', detail);
}
