import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { until } from './until.ts';

const MAX_ROUNDS = 50_000;

/** Activities that each repeat until the load is stopped. The first failure of one fails the test. */
export class Load {
  #rounds = new Map();
  #loops = [];
  #failures = [];
  #isStopping = false;

  constructor() {
    onTestFinished(() => {
      this.#isStopping = true;
    });
  }

  /** The pause leaves the processor to the nodes, and keeps their state small. */
  repeat(name, work, pauseMs = 200) {
    const loop = async () => {
      for (let round = 0; round < MAX_ROUNDS && !this.#isStopping; round++) {
        await work(round);
        this.#rounds.set(name, round + 1);
        await sleep(pauseMs);
      }
    };
    this.#rounds.set(name, 0);
    this.#loops.push(loop().catch((error) => this.fail(name, error)));
  }

  fail(name, cause) {
    this.#failures.push(new Error(`${name}: ${cause.code ?? ''} ${cause.message}`, { cause }));
  }

  /** Waits until every activity has begun a round and ended it. */
  async progress() {
    const before = [...this.#rounds];
    const late = () => before.filter(([name, rounds]) => this.#rounds.get(name) < rounds + 2);
    await until(
      () => this.#failures.length > 0 || expect(late(), 'stalled activities').toEqual([]),
    );
    this.#throwFailure();
  }

  async stop() {
    this.#isStopping = true;
    await Promise.all(this.#loops);
    this.#throwFailure();
  }

  #throwFailure() {
    if (this.#failures.length > 0) throw this.#failures[0];
  }
}
