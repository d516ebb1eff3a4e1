import type { Client } from '../../client/client.ts';
import type { Entry } from '../../client/keys/entry.ts';
import { Violation } from '../violation.ts';
import { allEnded, unless } from './actor.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

/** The tag keeps the keys in one shard. */
const RANGE = { prefix: '{range}/' };
/** Several slices of the simulator's store. */
const KEY_COUNT = 10;
/** A write begins anywhere in the first half of these. */
const KEYS = Array.from({ length: 2 * KEY_COUNT }, (_, at) => `${RANGE.prefix}${at}`);

/** Each write replaces all the keys of a range, or deletes them. No read may find part of one. */
export const ranges: Workload<Client> = {
  name: 'ranges',
  begin: (context) => new Ranges(context),
};

class Ranges implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  #writes = 0;
  /** The latest replacement to be acknowledged. */
  #last: { readonly revision: number; readonly value: string } | undefined;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  /** Writes that are made together share an entry of the log. */
  async step(client: Client): Promise<void> {
    const { dice } = this.#context;
    const writes = Array.from({ length: dice.integer(1, 3) }, () =>
      dice.chance(0.3) ? client.deleteRange(RANGE) : this.#replace(client),
    );
    await allEnded<unknown>(writes);
  }

  async read(client: Client): Promise<void> {
    const consistency = this.#context.dice.pick(['linearizable', 'lease', 'eventual', 'past']);
    if (consistency === 'past') return this.#readPast(client);
    // Unlike a scan, a get reads the keys that a command under way is changing.
    const found = await client.getMany(KEYS, { consistency });
    commonValue(found.filter((entry) => entry !== undefined));
    const count = await client.count(RANGE, { consistency });
    if (count % KEY_COUNT !== 0) throw broken(`A ${consistency} count finds ${count} keys`);
    commonValue(await client.scan(RANGE, { consistency }).toArray());
  }

  async verify(client: Client): Promise<void> {
    commonValue(await client.scan(RANGE).toArray());
    await this.#readPast(client);
  }

  async #replace(client: Client): Promise<void> {
    const value = `${++this.#writes}`;
    // Some keys are written again, and some are new.
    const first = this.#context.dice.integer(0, KEY_COUNT);
    const puts = KEYS.slice(first, first + KEY_COUNT).map((put) => ({ put, value }));
    const { revision } = await client.txn({ do: [{ delete: RANGE }, ...puts] });
    this.#last = { revision, value };
  }

  async #readPast(client: Client): Promise<void> {
    if (!this.#last) return;
    const { revision, value } = this.#last;
    const entries = await client.scan(RANGE, { revision }).toArray().catch(unless('COMPACTED'));
    if (entries && commonValue(entries) !== value)
      throw broken(`Revision ${revision} wrote ${value}, and is read with ${commonValue(entries)}`);
  }
}

/** That which all the keys hold, or undefined if there are none. */
function commonValue(entries: readonly Entry[]): string | undefined {
  const values = entries.map((entry) => entry.text());
  if (values.length % KEY_COUNT === 0 && new Set(values).size <= 1) return values[0];
  throw broken(`A read finds [${values}]`);
}

function broken(detail: string): Violation {
  return new Violation('a range changes all at once', detail);
}
