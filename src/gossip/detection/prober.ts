import type { Context } from '../context.ts';
import type { Disseminator } from '../dissemination/disseminator.ts';
import type { MemberRecord } from '../members/member.ts';
import type { RumourRules } from '../members/rumour-rules.ts';
import type { Link } from '../packets/link.ts';
import type { Pinger } from './pinger.ts';

interface Probe {
  /** As it was when the probe began: a failure says nothing about a later incarnation. */
  readonly target: MemberRecord;
  sequence: number;
  isAnswered: boolean;
  helpers: number;
  nacks: number;
}

/** SWIM's failure detector: one member in each interval, directly and then by every other way. */
export class Prober {
  readonly #context: Context;
  readonly #link: Link;
  readonly #disseminator: Disseminator;
  readonly #pinger: Pinger;
  readonly #rules: RumourRules;

  constructor(
    context: Context,
    link: Link,
    disseminator: Disseminator,
    pinger: Pinger,
    rules: RumourRules,
  ) {
    this.#context = context;
    this.#link = link;
    this.#disseminator = disseminator;
    this.#pinger = pinger;
    this.#rules = rules;
  }

  start(): void {
    const { scheduler, random, settings } = this.#context;
    scheduler.after(random() * settings.probeIntervalMs, () => this.#probeNext());
  }

  #probeNext(): void {
    const { scheduler, settings, health, table } = this.#context;
    if (table.self.state === 'left') return;
    const target = table.nextToProbe();
    if (!target) {
      scheduler.after(settings.probeIntervalMs, () => this.#probeNext());
      return;
    }
    const probe = { target: { ...target }, sequence: 0, isAnswered: false, helpers: 0, nacks: 0 };
    probe.sequence = this.#pinger.ping(target, {
      onAck: (): void => {
        probe.isAnswered = true;
      },
      onNack: (): void => {
        probe.nacks++;
      },
    });
    const timeoutMs = health.stretch(settings.probeTimeoutMs);
    const restMs = health.stretch(settings.probeIntervalMs) - timeoutMs;
    // The rest is counted from the timeout, so the other ways get their time even after a stall.
    scheduler.after(timeoutMs, () => {
      if (!probe.isAnswered) this.#tryOtherWays(probe, restMs);
      scheduler.after(restMs, () => {
        if (probe.isAnswered) this.#conclude(probe);
        else scheduler.afterInput(() => this.#conclude(probe));
      });
    });
  }

  #tryOtherWays(probe: Probe, timeoutMs: number): void {
    const { settings, table } = this.#context;
    const { sequence } = probe;
    const { id: target, address } = probe.target;
    const canHelp = (peer: MemberRecord): boolean => peer.state === 'alive' && peer.id !== target;
    for (const helper of table.sample(settings.indirectProbes, canHelp)) {
      probe.helpers++;
      this.#disseminator.send(helper.address, { type: 'pingRequest', sequence, target, address });
    }
    this.#link.call(address, { type: 'ping', target }, 'ack', { timeoutMs }).then(
      () => {
        probe.isAnswered = true;
      },
      // Silence is what the probe concludes from.
      () => {},
    );
  }

  #conclude({ target, sequence, isAnswered, helpers, nacks }: Probe): void {
    const { health, counters, table } = this.#context;
    this.#pinger.forget(sequence);
    if (isAnswered) {
      health.change(-1);
    } else {
      counters.failedProbes++;
      // If every helper was heard from, the fault is with the target and not here.
      if (helpers === 0 || nacks < helpers) health.change(1);
      this.#rules.hear({ ...target, state: 'suspect', accuser: table.self.id });
    }
    this.#probeNext();
  }
}
