import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Fault } from '../../src/testing/faults/fault.ts';
import { PARTITION_AND_PROCESS_FAULTS, PORTABLE_FAULTS } from '../../src/testing/faults/index.ts';
import { toViolation, Violation } from '../../src/testing/violation.ts';
import { isExpectedFailure } from '../../src/testing/workloads/actor.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { Clients } from './clients.ts';
import { realTarget } from './fault-target.ts';
import { Fleet, type FleetShape, HASH_CHECK_MS } from './fleet.ts';
import { growAndDrain } from './growth.ts';
import { inTime, PATIENCE_MS } from './in-time.ts';
import { StatusMonitor } from './status-monitor.ts';
import { finishUpgrade } from './upgrade.ts';

/** The mean time between two faults. */
const FAULT_INTERVAL_MS = 1500;
const PROBE_MS = 3000;
/** How much of a run with two releases passes before the upgrade is finished. */
const MIXED_SHARE = 0.75;
/** A step may succeed and have made no call. These are counted only after a write. */
const WRITES = ['bank: transfer made', 'locks: granted', 'watches: event'];

export interface ChaosOptions extends FleetShape {
  readonly seconds: number;
  readonly clients: number;
  readonly seed: number;
}

/** One run: real servers under faults and clients, then healing and the last checks. */
export class ChaosRun {
  /** How often each thing happened. */
  readonly counts = new Map<string, number>();
  readonly #options: ChaosOptions;
  readonly #dice: Dice;
  readonly #startMs = performance.now();
  readonly #ending = new AbortController();
  readonly #faultsEnding = new AbortController();
  readonly #monitor = new StatusMonitor((text) => this.#note(text));
  readonly #fleet: Fleet;
  readonly #clients: Clients;
  #violation: Violation | undefined;

  constructor(options: ChaosOptions, directory: string) {
    this.#options = options;
    this.#dice = new Dice(options.seed);
    const fail = (error: unknown): void => this.#fail(error);
    this.#fleet = new Fleet(options, directory, this.#dice.fork(), {
      note: (text) => this.#note(text),
      failed: fail,
    });
    this.#clients = new Clients({
      dice: this.#dice.fork(),
      fleet: this.#fleet,
      isSharded: options.shards !== undefined,
      monitor: this.#monitor,
      ending: this.#ending.signal,
      count: (what) => this.#count(what),
      fail,
    });
  }

  /** Resolves with the first finding, if there is one. */
  async run(): Promise<Violation | undefined> {
    await this.#run().catch((error) => this.#fail(error));
    await this.#clients.close();
    await this.#fleet.close();
    for (const [what, count] of this.#monitor.counts) this.counts.set(what, count);
    return this.#violation;
  }

  async #run(): Promise<void> {
    const [clients, fleet] = [this.#clients, this.#fleet];
    const { seconds, shards, mixedWith } = this.#options;
    await fleet.found();
    for (const id of fleet.ids) await this.#probe(id);
    for (const id of fleet.ids) clients.addFor(id);
    for (let count = 0; count < this.#options.clients; count++) clients.addLeaderFollowing();
    const faultsEnd = this.#faultsEnding.signal;
    setTimeout(() => this.#faultsEnding.abort(), seconds * 1000).unref();
    const isSharded = shards !== undefined;
    const note = (text: string): void => this.#note(text);
    const script = { fleet, clients, note, faultsEnd, ending: this.#ending.signal };
    await Promise.all([
      this.#inject(isSharded ? PARTITION_AND_PROCESS_FAULTS : PORTABLE_FAULTS, faultsEnd),
      isSharded && growAndDrain(script),
      mixedWith && finishUpgrade(script, MIXED_SHARE * seconds * 1000),
    ]);
    this.#ending.abort();
    await inTime('The clients did not stop', clients.stopped());
    if (this.#violation) return;

    this.#note('the faults have healed');
    if (!WRITES.some((path) => this.counts.has(path)))
      throw new Violation('progress', 'No write succeeded');
    for (const id of fleet.ids) await this.#probe(id);
    for (const run of clients.runs) {
      await clients.withOperator((client) => run.verify(client), { timeoutMs: PATIENCE_MS });
    }
    if (!isSharded) return;
    // Nothing but their own check compares the replicas of a shard.
    await sleep(1.5 * HASH_CHECK_MS);
    for (const id of fleet.ids) await this.#probe(id);
  }

  /** The node must come to serve calls, unless it has been removed. */
  async #probe(node: number): Promise<void> {
    const endMs = performance.now() + PATIENCE_MS;
    while (this.#fleet.servers.has(node) && !this.#violation) {
      try {
        const options = { node, timeoutMs: PROBE_MS };
        return await this.#clients.withOperator(async (client) => {
          await client.put('probe', '');
          await this.#monitor.ask(client);
        }, options);
      } catch (error) {
        if (!isExpectedFailure(error)) throw error;
        if (this.#monitor.isRemovedUnaware(node)) await this.#fleet.retire(node);
        if (performance.now() < endMs) continue;
        throw new Violation(
          'progress once healed',
          `Node ${node} serves no calls: ${error.message}`,
        );
      }
    }
  }

  async #inject(faults: readonly Fault[], ending: AbortSignal): Promise<void> {
    setMaxListeners(0, ending);
    const target = realTarget({
      dice: this.#dice.fork(),
      fleet: this.#fleet,
      clients: this.#clients,
      ending,
      leader: () => this.#monitor.leader,
      note: (text) => this.#note(text),
      count: (what) => this.#count(what),
    });
    const injected: Promise<void>[] = [];
    // Drawn without replacement, so that even a short run has every kind.
    for (let remaining = target.dice.shuffled(faults); ; ) {
      await target.sleep(2 * target.dice.random() * FAULT_INTERVAL_MS);
      const fault = remaining.pop();
      if (!fault || ending.aborted) break;
      if (remaining.length === 0) remaining = target.dice.shuffled(faults);
      this.#count(`fault: ${fault.name}`);
      injected.push(fault.inject(target).catch((error) => this.#fail(error)));
    }
    await Promise.all(injected);
  }

  #fail(error: unknown): void {
    this.#violation ??= toViolation(error);
    this.#faultsEnding.abort();
    this.#ending.abort();
  }

  #count(what: string): void {
    this.counts.set(what, (this.counts.get(what) ?? 0) + 1);
  }

  #note(text: string): void {
    console.log(
      `${((performance.now() - this.#startMs) / 1000).toFixed(1).padStart(7)} s  ${text}`,
    );
  }
}
