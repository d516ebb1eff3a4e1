import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect } from '../../src/client/index.ts';
import type { Stage } from '../../src/testing/faults/fault.ts';
import { PORTABLE_FAULTS } from '../../src/testing/faults/index.ts';
import { toViolation, Violation } from '../../src/testing/violation.ts';
import { act } from '../../src/testing/workloads/actor.ts';
import { STORE_WORKLOADS } from '../../src/testing/workloads/index.ts';
import type { WorkloadRun } from '../../src/testing/workloads/workload.ts';
import { Dice } from '../../src/testing/world/seeded-random.ts';
import { Lookout } from './lookout.ts';
import { Hosts } from './namespaces.ts';
import { clientAddressOf, peerAddressOf, Server } from './server.ts';
import { ELECTION_TIMEOUT_MS, realStage } from './stage.ts';

const CALL_TIMEOUT_MS = 3000;
/** The mean time between two steps of one client, and between two faults. */
const [REST_MS, CALM_MS] = [30, 2000];
const RECOVERY = { timeoutMs: 60_000 };

export interface ChaosOptions {
  readonly nodes: number;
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
  readonly #hosts = new Hosts();
  readonly #servers = new Map<number, Server>();
  readonly #clients: Client[] = [];
  readonly #ending = new AbortController();
  readonly #lookout = new Lookout((text) => this.#note(text));
  #violation: Violation | undefined;

  constructor(options: ChaosOptions, directory: string) {
    this.#options = options;
    this.#dice = new Dice(options.seed);
    setMaxListeners(0, this.#ending.signal);
    const ids = Array.from({ length: options.nodes }, (_, slot) => slot + 1);
    const flags = [
      ...['--members', ids.map((id) => `${id}=${peerAddressOf(id)}`).join(',')],
      ...['--election-timeout-ms', String(ELECTION_TIMEOUT_MS)],
      ...['--log-segment-bytes', '262144', '--log-cache-bytes', '65536'],
    ];
    const failed = (violation: Violation): void => this.#fail(violation);
    const setup = { hosts: this.#hosts, directory, flags, failed };
    for (const id of ids) this.#servers.set(id, new Server(id, setup));
  }

  /** Resolves with the first finding, if there is one. */
  async run(): Promise<Violation | undefined> {
    await this.#run().catch((error) => this.#fail(error));
    await Promise.all(this.#clients.map((client) => client.close()));
    await Promise.all([...this.#servers.values()].map((server) => server.kill()));
    this.#hosts.close();
    return this.#violation;
  }

  async #run(): Promise<void> {
    const ids = [...this.#servers.keys()];
    for (const id of ids) await this.#hosts.add(id);
    for (const server of this.#servers.values()) server.start();
    const runs = STORE_WORKLOADS.map((workload) =>
      workload.begin({
        dice: this.#dice.fork(),
        sleep: (durationMs) => sleep(durationMs),
        note: () => {},
        reach: (path) => this.#count(path),
      }),
    );
    const actors = await this.#startClients(ids, runs);
    const timer = setTimeout(() => this.#ending.abort(), this.#options.seconds * 1000);
    await Promise.all([this.#strike(), ...actors]).finally(() => clearTimeout(timer));
    if (this.#violation) return;

    this.#note('the faults have healed');
    this.counts.set('leaders seen', this.#lookout.elections);
    if (!this.counts.has('call succeeded')) throw new Violation('progress', 'No call succeeded');
    for (const id of ids) {
      const client = await this.#connect([id], false, RECOVERY);
      await client.put('probe', '');
      await this.#lookout.ask(client);
    }
    const client = await this.#connect(ids, true, RECOVERY);
    for (const run of runs) await run.verify(client);
  }

  /** Some clients follow the leader. Each node also has a writer and a reader that stay with it. */
  async #startClients(ids: number[], runs: WorkloadRun<Client>[]): Promise<Promise<void>[]> {
    const dice = this.#dice.fork();
    const readable = runs.filter((run) => run.read);
    const steps: (() => Promise<void>)[] = [];
    for (const id of ids) await (await this.#connect([id], false, RECOVERY)).put('probe', '');
    for (let count = 0; count < this.#options.clients; count++) {
      const client = await this.#connect(ids, true);
      steps.push(() => dice.pick(runs).step(client));
    }
    const watches: (() => Promise<void>)[] = [];
    for (const id of ids) {
      const client = await this.#connect([id], false);
      steps.push(() => dice.pick(runs).step(client));
      steps.push(async () => dice.pick(readable).read?.(client));
      watches.push(() => this.#lookout.ask(client));
    }
    const play = (step: () => Promise<void>, what: string, restMs: number): Promise<void> =>
      act({
        step,
        rest: () => sleep(2 * dice.random() * restMs),
        isOver: () => this.#ending.signal.aborted,
        stepped: (code) => this.#count(code ? `${what} failed: ${code}` : `${what} succeeded`),
      }).catch((error) => this.#fail(error));
    return [
      ...steps.map((step) => play(step, 'call', REST_MS)),
      ...watches.map((watch) => play(watch, 'status', 100)),
    ];
  }

  async #strike(): Promise<void> {
    const stage: Stage = realStage({
      dice: this.#dice.fork(),
      hosts: this.#hosts,
      servers: this.#servers,
      ending: this.#ending.signal,
      leader: () => this.#lookout.leader,
      note: (text) => this.#note(text),
    });
    const strikes: Promise<void>[] = [];
    // Dealt from a deck, so that even a short run has every kind.
    for (let deck = stage.dice.shuffled(PORTABLE_FAULTS); ; ) {
      await stage.sleep(2 * stage.dice.random() * CALM_MS);
      const fault = deck.pop();
      if (!fault || this.#ending.signal.aborted) break;
      if (deck.length === 0) deck = stage.dice.shuffled(PORTABLE_FAULTS);
      this.#count(`fault: ${fault.name}`);
      strikes.push(fault.strike(stage).catch((error) => this.#fail(error)));
    }
    await Promise.all(strikes);
  }

  async #connect(
    ids: readonly number[],
    followLeader: boolean,
    { timeoutMs } = { timeoutMs: CALL_TIMEOUT_MS },
  ): Promise<Client> {
    const client = await connect(ids.map(clientAddressOf), { followLeader, timeoutMs });
    this.#clients.push(client);
    return client;
  }

  #fail(error: unknown): void {
    this.#violation ??= toViolation(error);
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
