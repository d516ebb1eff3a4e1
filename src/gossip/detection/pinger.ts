import { KeelsonError } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { Timer } from '../../platform/clock.ts';
import { randomInteger } from '../../platform/random.ts';
import type { Ping, PingRequest } from '../../protocol/generated/gossip.ts';
import type { Context } from '../context.ts';
import type { Disseminator } from '../dissemination/disseminator.ts';
import type { MemberRecord } from '../members/member.ts';

const MAX_RELAYED_PINGS = 1024;
/** Leaves a nack the time to get back before the prober gives up. */
const NACK_SHARE = 0.8;

interface Listener {
  onAck(): void;
  onNack?(): void;
}

/** Sends pings over UDP, matches the answers to them, and answers those of others. */
export class Pinger {
  readonly #context: Context;
  readonly #disseminator: Disseminator;
  readonly #listeners = new Map<number, Listener>();
  #sequence: number;
  #relayed = 0;

  constructor(context: Context, disseminator: Disseminator) {
    this.#context = context;
    this.#disseminator = disseminator;
    // A late answer to an earlier run must not match.
    this.#sequence = randomInteger(context.random, 0, 2 ** 32 - 1);
  }

  /** Gives the ping's sequence number. The listener is told of answers until `forget`. */
  ping({ id, address }: Pick<MemberRecord, 'id' | 'address'>, listener: Listener): number {
    this.#sequence = (this.#sequence + 1) >>> 0;
    const sequence = this.#sequence;
    this.#listeners.set(sequence, listener);
    this.#disseminator.send(address, { type: 'ping', sequence, target: id }, this.#doubtAbout(id));
    return sequence;
  }

  forget(sequence: number): void {
    this.#listeners.delete(sequence);
  }

  /** Pings again after each probe interval, and gives the round-trip time of the one answered. */
  measure(target: MemberRecord, options: WaitOptions): Promise<number> {
    const { scheduler, settings } = this.#context;
    const timedOut = (timeoutMs: number): KeelsonError => {
      const who = `${JSON.stringify(target.id)} at ${target.address}`;
      return new KeelsonError('CONNECTION_TIMEOUT', `${who} did not answer in ${timeoutMs} ms`);
    };
    const work = (ended: AbortSignal): Promise<number> =>
      new Promise((resolve) => {
        let sequence: number;
        let timer: Timer;
        const attempt = (): void => {
          const sentMs = scheduler.nowMs();
          sequence = this.ping(target, { onAck: () => resolve(scheduler.nowMs() - sentMs) });
          timer = scheduler.after(settings.probeIntervalMs, () => {
            this.forget(sequence);
            attempt();
          });
        };
        attempt();
        ended.addEventListener('abort', () => {
          timer.cancel();
          this.forget(sequence);
        });
      });
    return scheduler.wait(options, timedOut, work);
  }

  onAck(sequence: number): void {
    this.#listeners.get(sequence)?.onAck();
  }

  onNack(sequence: number): void {
    this.#listeners.get(sequence)?.onNack?.();
  }

  onPing({ sequence }: Ping, from: string, fromAddress: string, isDoubted: boolean): void {
    const { self } = this.#context.table;
    // Whoever missed this member's latest word has just shown it, and gets it first hand.
    const urgent = isDoubted || self.state === 'left' ? self : this.#doubtAbout(from);
    this.#disseminator.send(fromAddress, { type: 'ack', sequence }, urgent);
  }

  onPingRequest({ sequence, target, address }: PingRequest, fromAddress: string): void {
    const { scheduler, settings, counters } = this.#context;
    if (this.#relayed >= MAX_RELAYED_PINGS) {
      counters.dropped.overload++;
      return;
    }
    this.#relayed++;
    const onAck = (): void => {
      nackTimer.cancel();
      this.forget(own);
      this.#disseminator.send(fromAddress, { type: 'ack', sequence });
    };
    const own = this.ping({ id: target, address }, { onAck });
    const nackMs = NACK_SHARE * (settings.probeIntervalMs - settings.probeTimeoutMs);
    const nackTimer = scheduler.after(nackMs, () =>
      this.#disseminator.send(fromAddress, { type: 'nack', sequence }),
    );
    scheduler.after(settings.probeIntervalMs, () => {
      this.#relayed--;
      this.forget(own);
    });
  }

  /** Lifeguard's buddy system: a member that is doubted is told so directly, and can refute. */
  #doubtAbout(id: string): MemberRecord | undefined {
    const known = this.#context.table.get(id);
    return known?.state === 'alive' ? undefined : known;
  }
}
