import type { Reply } from '../../node/reply.ts';
import type { Clock } from '../../platform/clock.ts';
import type { KeelsonError } from '../../platform/errors.ts';
import { Topic } from '../../platform/topic.ts';
import { isWaiting, type Request, type Response } from '../requests.ts';
import type { CallCount } from '../status.ts';

/** The first calls of a kind are all timed, and after that one in this many. */
const SAMPLE_EVERY = 16;

export interface Timing {
  readonly operation: string;
  readonly durationMs: number;
}

interface Tally {
  readonly operation: Request['type'];
  count: number;
  failures: number;
  timed: number;
  timedMs: number;
}

/** Counts the calls that a node takes, and times a sample of them. */
export class CallCounts {
  readonly timings = new Topic<Timing>();
  readonly #clock: Clock;
  readonly #tallies = new Map<Request['type'], Tally>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get all(): CallCount[] {
    return [...this.#tallies.values()].map(({ timed, timedMs, ...tally }) => ({
      ...tally,
      totalMs: timed === 0 ? 0 : (timedMs / timed) * tally.count,
    }));
  }

  /** Gives the reply to use in place of this one. */
  count(operation: Request['type'], reply: Reply<Response>): Reply<Response> {
    let tally = this.#tallies.get(operation);
    if (!tally) {
      tally = { operation, count: 0, failures: 0, timed: 0, timedMs: 0 };
      this.#tallies.set(operation, tally);
    }
    const isTimed =
      (++tally.count <= SAMPLE_EVERY || tally.count % SAMPLE_EVERY === 0) &&
      !isWaiting({ type: operation });
    return new Counted(tally, isTimed ? this.#timed(tally, reply) : reply);
  }

  #timed(tally: Tally, reply: Reply<Response>): Reply<Response> {
    const startMs = this.#clock.monotonicMs();
    return {
      resolve: (response) => {
        const durationMs = this.#clock.monotonicMs() - startMs;
        tally.timed++;
        tally.timedMs += durationMs;
        this.timings.publish({ operation: tally.operation, durationMs });
        reply.resolve(response);
      },
      reject: (error) => reply.reject(error),
    };
  }
}

class Counted implements Reply<Response> {
  readonly #tally: Tally;
  readonly #reply: Reply<Response>;

  constructor(tally: Tally, reply: Reply<Response>) {
    this.#tally = tally;
    this.#reply = reply;
  }

  resolve(response: Response): void {
    if (response.type === 'refusal') this.#tally.failures++;
    this.#reply.resolve(response);
  }

  reject(error: KeelsonError): void {
    this.#tally.failures++;
    this.#reply.reject(error);
  }
}
