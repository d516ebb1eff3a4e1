import type { Client } from '../../client/client.ts';
import { Violation } from '../violation.ts';
import { eventually } from './waiting.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const PREFIX = 'ttl/';
const MAX_TTL_MS = 4000;
/** Wall clocks are read in whole milliseconds. */
const ROUNDING_MS = 2;

interface Put {
  readonly key: string;
  /** It was stamped between its sending and its acknowledgement, so its deadline lies between these. */
  readonly earliestMs: number;
  readonly latestMs: number;
  expiresAtMs?: number | undefined;
  hasBeenAbsent?: boolean;
}

/** Keys are put with a TTL. Each is there until its deadline, which never moves, and gone after it. */
export const ttls: Workload<Client> = {
  name: 'ttls',
  begin: (context) => new Ttls(context),
};

class Ttls implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #puts: Put[] = [];
  #keys = 0;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client): Promise<void> {
    const { dice, note, nowMs } = this.#context;
    const [key, ttlMs] = [PREFIX + this.#keys++, Math.round(dice.spread(20, MAX_TTL_MS))];
    const earliestMs = nowMs() + ttlMs - ROUNDING_MS;
    await client.put(key, '', { ttlMs });
    note(`put ${key} for ${ttlMs} ms`);
    this.#puts.push({ key, earliestMs, latestMs: nowMs() + ttlMs + ROUNDING_MS });
  }

  async read(client: Client): Promise<void> {
    const { dice, nowMs, reach, wallClocksStep } = this.#context;
    const put = this.#puts.at(-dice.integer(1, 6));
    if (!put) return;
    const { key, hasBeenAbsent } = put;
    const beganMs = nowMs();
    const entry = await client.get(key, { consistency: dice.pick(['linearizable', 'lease']) });
    reach(entry ? 'ttls: key found' : 'ttls: key expired');
    if (entry) put.expiresAtMs ??= entry.expiresAtMs;
    else put.hasBeenAbsent = true;

    if (entry && hasBeenAbsent) throw broken(`${key} had expired, and is back`);
    if (entry && entry.expiresAtMs !== put.expiresAtMs) {
      throw broken(`The deadline of ${key} moved from ${put.expiresAtMs} to ${entry.expiresAtMs}`);
    }
    if (wallClocksStep) return;
    if (entry && beganMs > put.latestMs) throw broken(`${key} was read after its deadline`);
    if (!entry && nowMs() < put.earliestMs) throw broken(`${key} was gone before its deadline`);
  }

  /** An eventual read causes no expiry, so this shows that the leader sees to it unasked. */
  async verify(client: Client): Promise<void> {
    if (this.#context.wallClocksStep) return;
    await eventually(this.#context, 'keys expire on time', async () => {
      const left = await client.count({ prefix: PREFIX }, { consistency: 'eventual' });
      return left === 0 ? undefined : `${left} keys have outlived their deadlines`;
    });
  }
}

function broken(detail: string): Violation {
  return new Violation('keys expire on time', detail);
}
