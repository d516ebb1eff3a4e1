// Runs the shipped members on simulated time and a simulated network.

import { KeelsonError } from '../../src/base/errors.ts';
import { Memberlist, type MemberlistOptions } from '../../src/gossip/index.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import type { Random } from '../../src/platform/random.ts';
import type { Endpoint, Receiver } from '../../src/platform/sockets/endpoint.ts';
import { ProcessClock } from '../../src/testing/world/process-clock.ts';
import { seededRandom } from '../../src/testing/world/seeded-random.ts';
import { Timeline } from '../../src/testing/world/timeline.ts';

/** How long TCP waits before it first resends a lost handshake packet, and a lost segment. */
const HANDSHAKE_RESEND_MS = 1000;
const SEGMENT_RESEND_MS = 200;
const CHECK_INTERVAL_MS = 100;

export type Protocol = 'udp' | 'tcp';

interface Host {
  readonly clock: ProcessClock;
  receiver?: Receiver;
}

export class Simulation {
  readonly timeline = new Timeline();
  readonly random: Random;
  /** The share of packets that are lost. UDP loses them, and TCP is delayed by each. */
  loss = 0;
  isCut: (from: string, to: string, protocol: Protocol) => boolean = () => false;
  /** Sees each datagram, request and reply as it is sent. */
  onPacket: (bytes: Uint8Array, from: string, to: string, protocol: Protocol) => void = () => {};
  readonly #hosts = new Map<string, Host>();
  #started = 0;

  constructor(seed: number) {
    this.random = seededRandom(seed);
  }

  start(options: Partial<MemberlistOptions> = {}): Promise<Memberlist> {
    const number = this.#started++;
    const clock = new ProcessClock(this.timeline);
    return Memberlist.startOn(
      { clock, random: this.random, logger: silentLogger },
      async (address) => this.bind(address, clock),
      { id: `m${number}`, listen: `host-${number}:7946`, ...options },
    );
  }

  /** Starts members that all join the first, and waits until each knows all. */
  async cluster(size: number, options: Partial<MemberlistOptions> = {}): Promise<Memberlist[]> {
    const lists: Memberlist[] = [];
    for (let count = 0; count < size; count++) lists.push(await this.start(options));
    const seeds = lists.slice(0, 1).map(({ address }) => address);
    await this.finish(Promise.all(lists.map((list) => list.join(seeds))));
    await this.until(() => haveConverged(lists), 300_000);
    return lists;
  }

  clockOf({ localAddress }: Memberlist): ProcessClock {
    return (this.#hosts.get(localAddress) as Host).clock;
  }

  /** Like a power cut: it says nothing more, and nothing answers at its address. */
  kill(list: Memberlist): void {
    this.clockOf(list).kill();
    this.#hosts.delete(list.localAddress);
  }

  partition(side: readonly Memberlist[]): void {
    const addresses = new Set(side.map(({ address }) => address));
    this.isCut = (from, to) => addresses.has(from) !== addresses.has(to);
  }

  heal(): void {
    this.isCut = () => false;
  }

  async pass(durationMs: number): Promise<void> {
    await this.timeline.run(durationMs);
  }

  /** Gives the simulated time that it took, and throws past the limit. */
  async until(isDone: () => boolean, limitMs = 60_000): Promise<number> {
    const startMs = this.timeline.nowMs;
    while (!isDone()) {
      if (this.timeline.nowMs - startMs >= limitMs) throw new Error(`Not so after ${limitMs} ms`);
      await this.pass(CHECK_INTERVAL_MS);
    }
    return this.timeline.nowMs - startMs;
  }

  /** Runs until the promise settles. */
  async finish<Value>(promise: Promise<Value>): Promise<Value> {
    let isSettled = false;
    const settle = (): void => {
      isSettled = true;
    };
    promise.then(settle, settle);
    if (!(await this.timeline.run(120_000, () => isSettled))) throw new Error('It never settled');
    return promise;
  }

  bind(address: string, clock = new ProcessClock(this.timeline)): Endpoint {
    const host: Host = { clock };
    this.#hosts.set(address, host);
    return {
      address,
      receive: (receiver): void => {
        host.receiver = receiver;
      },
      send: (to, bytes): void => {
        this.onPacket(bytes, address, to, 'udp');
        if (this.isCut(address, to, 'udp') || this.random() < this.loss) return;
        this.#deliver(to, this.#latencyMs(), (receiver) => receiver.onDatagram(bytes, address));
      },
      call: (to, bytes, signal) => this.#call(address, to, bytes, signal),
      close: async (): Promise<void> => {
        if (this.#hosts.get(address) === host) this.#hosts.delete(address);
      },
    };
  }

  #call(from: string, to: string, request: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const clock = this.#hosts.get(from)?.clock;
      signal.addEventListener('abort', () => reject(new KeelsonError('ABORTED', 'Aborted')));
      this.onPacket(request, from, to, 'tcp');
      if (this.isCut(from, to, 'tcp') || this.isCut(to, from, 'tcp')) return;
      const handshakeMs = this.#tcpMs(HANDSHAKE_RESEND_MS) + this.#tcpMs(HANDSHAKE_RESEND_MS);
      this.#deliver(to, handshakeMs + this.#tcpMs(SEGMENT_RESEND_MS), (receiver) => {
        const reply = receiver.onRequest(request);
        this.onPacket(reply, to, from, 'tcp');
        clock?.afterExactly(this.#tcpMs(SEGMENT_RESEND_MS), () => resolve(reply));
      });
    });
  }

  #deliver(to: string, delayMs: number, take: (receiver: Receiver) => void): void {
    this.timeline.after(delayMs, () => {
      const host = this.#hosts.get(to);
      host?.clock.run(() => host.receiver && take(host.receiver));
    });
  }

  #latencyMs(): number {
    return 0.5 + 2 * this.random();
  }

  #tcpMs(resendMs: number): number {
    let delayMs = this.#latencyMs();
    for (let waitMs = resendMs; this.random() < this.loss; waitMs *= 2) delayMs += waitMs;
    return delayMs;
  }
}

/** Whether each of these sees as many members alive as there are of them. */
export function haveConverged(lists: readonly Memberlist[]): boolean {
  return lists.every((list) => list.members('alive').length === lists.length);
}

/** Counts the events of each type that any of these members sees from now on. */
export function countEvents(lists: readonly Memberlist[]): Record<string, number> {
  const counts = { join: 0, update: 0, suspect: 0, recover: 0, failure: 0, leave: 0 };
  const follow = async (list: Memberlist): Promise<void> => {
    for await (const { type } of list.watch()) counts[type]++;
  };
  for (const list of lists) void follow(list);
  return counts;
}
