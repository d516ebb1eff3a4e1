import { readFileSync } from 'node:fs';
import { Violation } from '../../src/testing/violation.ts';
import type { Dice } from '../../src/testing/world/seeded-random.ts';
import { type BuiltRelease, CURRENT } from '../releases.ts';
import { Hosts } from './namespaces.ts';
import { type Program, peerAddressOf, Server } from './server.ts';

export const ELECTION_TIMEOUT_MS = 500;
export const HASH_CHECK_MS = 10_000;
/** An id is the last part of its host's address. */
const MAX_ID = 250;
/** How many servers there may be beyond the founding number. */
const MAX_EXTRA = 2;

/** Small limits, so that a node that is away for a few seconds needs a snapshot. */
const FLAGS = [
  ...['--election-timeout-ms', String(ELECTION_TIMEOUT_MS), '--join-timeout-ms', '600000'],
  ...['--log-segment-bytes', '262144', '--log-cache-bytes', '65536'],
  ...['--snapshot-after-bytes', '100000', '--log-tail-entries', '10'],
  ...['--history-bytes', '200000', '--hash-check-interval-ms', String(HASH_CHECK_MS)],
];

export interface FleetShape {
  readonly nodes: number;
  readonly shards?: number;
  /** The chance that a server is started with its keys on disk, each time. */
  readonly onDisk?: number;
  /** Until `endMixing`, half of the starts run this release. */
  readonly mixedWith?: BuiltRelease | undefined;
}

export interface FleetListener {
  note(text: string): void;
  failed(violation: Violation): void;
}

/** The servers of one run, as they come and go. */
export class Fleet {
  readonly hosts = new Hosts();
  /** All but the retired, oldest first. */
  readonly servers = new Map<number, Server>();
  readonly #founders: number;
  readonly #flags: readonly string[];
  readonly #onDisk: number;
  readonly #directory: string;
  readonly #dice: Dice;
  readonly #listener: FleetListener;
  /** Those whose removal has been asked for. It can take effect at any time. */
  readonly #leaving = new Set<number>();
  /** One for each id that has been given out. */
  readonly #arrivals: Promise<void>[] = [];
  #retired = 0;
  #mixedWith: BuiltRelease | undefined;

  constructor(
    { nodes, shards, onDisk = 0, mixedWith }: FleetShape,
    directory: string,
    dice: Dice,
    listener: FleetListener,
  ) {
    this.#dice = dice;
    this.#founders = nodes;
    this.#flags = shards ? [...FLAGS, '--shards', String(shards)] : FLAGS;
    this.#onDisk = onDisk;
    this.#mixedWith = mixedWith;
    this.#directory = directory;
    this.#listener = listener;
  }

  get ids(): number[] {
    return [...this.servers.keys()];
  }

  async found(): Promise<void> {
    const ids = Array.from({ length: this.#founders }, (_, slot) => slot + 1);
    const members = ids.map((id) => `${id}=${peerAddressOf(id)}`).join(',');
    for (const _ of ids) await this.#add(() => ['--members', members]);
  }

  /** Gives the new server's id, unless there is no room for one. */
  async join(role: 'voter' | 'replica'): Promise<number | undefined> {
    const count = this.#arrivals.length;
    if (count >= MAX_ID || count - this.#retired >= this.#founders + MAX_EXTRA) return undefined;
    return this.#add((id) => {
      const seeds = this.ids.filter((other) => other !== id).map(peerAddressOf);
      return ['--join', seeds.join(','), '--role', role];
    });
  }

  /** Whether it may be removed, with enough servers left to keep the run interesting. */
  markLeaving(id: number): boolean {
    const staying = this.ids.filter((other) => other !== id && !this.#leaving.has(other));
    if (staying.length >= this.#founders - 1) this.#leaving.add(id);
    return this.#leaving.has(id);
  }

  /** From now on each start runs this release, and lets the cluster's version rise. */
  endMixing(): void {
    this.#mixedWith = undefined;
  }

  async retire(id: number): Promise<void> {
    const server = this.servers.get(id);
    if (!server) return;
    this.servers.delete(id);
    this.#retired++;
    await server.end('SIGKILL');
    this.hosts.remove(id);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#arrivals);
    await Promise.all(this.ids.map((id) => this.retire(id)));
  }

  async #add(introduction: (id: number) => string[]): Promise<number> {
    const id = this.#arrivals.length + 1;
    const server: Server = new Server(id, {
      hosts: this.hosts,
      directory: this.#directory,
      program: () => this.#drawProgram(id, [...this.#flags, ...introduction(id)]),
      exited: (status) => this.#exited(server, status),
    });
    const arrival = this.hosts.add(id).then(() => {
      this.servers.set(id, server);
      server.start();
    });
    this.#arrivals.push(arrival);
    await arrival;
    return id;
  }

  #drawProgram(id: number, common: readonly string[]): Program {
    const [old, flags] = [this.#mixedWith, [...common]];
    const release = old && this.#dice.chance(0.5) ? old : CURRENT;
    if (old) this.#listener.note(`${id} runs ${release.name}`);
    if (release !== CURRENT) return { release, flags };
    if (old) flags.push('--max-cluster-version', String(old.clusterVersion));
    if (this.#dice.chance(this.#onDisk)) flags.push('--keys-on-disk');
    return { release, flags };
  }

  #exited({ id, logPath, release }: Server, status: number | string): void {
    // Release 0.1.0 exits with 1 if it learns of its removal while it is still starting.
    const isOldRemoval = status === 1 && readFileSync(logPath, 'utf8').endsWith('(REMOVED)\n');
    if ((status === 0 || (isOldRemoval && release !== CURRENT)) && this.#leaving.has(id)) {
      this.#listener.note(`${id} has been removed, and has stopped`);
      void this.retire(id);
    } else {
      const detail = `Node ${id} exited with ${status}; see ${logPath}`;
      this.#listener.failed(new Violation('a node stops only when it is told to', detail));
    }
  }
}
