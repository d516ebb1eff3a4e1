import type { Client } from '../../client/client.ts';
import type { Entry } from '../../client/keys/entry.ts';
import { didNotHappen } from '../checker/history.ts';
import { Violation } from '../violation.ts';
import { allEnded } from './actor.ts';
import type { Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const KEYS_PER_READ = 200;
/** Long enough for a record to span several pages of a disk. */
const MAX_VALUE_BYTES = 1500;

interface Write {
  readonly key: string;
  readonly bytes: number;
  /** The revision, once it is acknowledged. */
  outcome: number | 'refused' | 'unknown';
}

/**
 * Each write has a key of its own. An acknowledged one must be there, a refused one must not, and
 * a key's version shows whether its write applied twice.
 */
export const ledger: Workload<Client> = {
  name: 'ledger',
  begin: (context) => new Ledger(context, true),
};

/** Each shard has revisions of its own, so those of two keys cannot be compared. */
export const shardedLedger: Workload<Client> = {
  name: 'ledger',
  begin: (context) => new Ledger(context, false),
};

class Ledger implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #isOrdered: boolean;
  readonly #writes: Write[] = [];
  #latest: Write | undefined;
  #latestRevision = 0;

  constructor(context: WorkloadContext, isOrdered: boolean) {
    this.#isOrdered = isOrdered;
    this.#context = context;
  }

  /** Several at once, so that one client has more than one write pending. */
  async step(client: Client): Promise<void> {
    const count = this.#context.dice.pick([1, 1, 1, 2, 5]);
    await allEnded(Array.from({ length: count }, () => this.#write(client)));
  }

  async read(client: Client): Promise<void> {
    const write = this.#latest;
    const consistency = this.#context.dice.pick(['linearizable', 'lease']);
    if (!write || (await client.get(write.key, { consistency }))) return;
    const detail = `A ${consistency} read missed ${write.key}, which was acknowledged before it began`;
    throw new Violation('fresh reads', detail);
  }

  async verify(client: Client): Promise<void> {
    for (let first = 0; first < this.#writes.length; first += KEYS_PER_READ) {
      const writes = this.#writes.slice(first, first + KEYS_PER_READ);
      const entries = await client.getMany(writes.map(({ key }) => key));
      for (const [slot, write] of writes.entries()) check(write, entries[slot]);
    }
  }

  async #write(client: Client): Promise<void> {
    const bytes = Math.floor(this.#context.dice.spread(20, MAX_VALUE_BYTES));
    const write: Write = { key: `ledger/${this.#writes.length}`, bytes, outcome: 'unknown' };
    const earlierRevision = this.#latestRevision;
    this.#writes.push(write);
    try {
      write.outcome = (await client.put(write.key, valueFor(write))).revision;
    } catch (error) {
      if (didNotHappen(error)) write.outcome = 'refused';
      throw error;
    }
    this.#context.note(`put ${write.key} -> revision ${write.outcome}`);
    if (write.outcome <= earlierRevision) {
      const detail = `${write.key} got revision ${write.outcome}, after ${earlierRevision} was given out`;
      throw new Violation('acknowledged writes kept', detail);
    }
    if (write.outcome < this.#latestRevision) return;
    this.#latest = write;
    if (this.#isOrdered) this.#latestRevision = write.outcome;
  }
}

function valueFor({ key, bytes }: Write): string {
  return key.padEnd(bytes, key);
}

function check(write: Write, entry: Entry | undefined): void {
  const { key, outcome } = write;
  if (entry && entry.version > 1) {
    throw new Violation('each write applied once', `${key} was applied ${entry.version} times`);
  }
  if (entry && outcome === 'refused') {
    throw new Violation('refused writes have no effect', `${key} was refused, and is there`);
  }
  if (entry && entry.text() !== valueFor(write)) {
    throw new Violation('values kept intact', `${key} holds a value that nobody wrote`);
  }
  if (typeof outcome === 'number' && entry?.revision !== outcome) {
    const found = entry ? `has revision ${entry.revision}` : 'is gone';
    const detail = `${key} was acknowledged at revision ${outcome}, and ${found}`;
    throw new Violation('acknowledged writes kept', detail);
  }
}
