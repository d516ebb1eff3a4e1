// Writes that go on up to a disaster, and what a cluster that is made of its remains must have of them.
import type { Recovery } from '../../../admin/recovery-summary.ts';
import type { Client } from '../../../client/client.ts';
import { ROOT } from '../../../kv/state/access.ts';
import { Violation } from '../../violation.ts';
import { isUnknown, unless, unlessExpected } from '../../workloads/actor.ts';
import { logIn } from '../../workloads/permissions.ts';
import type { Dice } from '../../world/seeded-random.ts';
import type { Run } from '../subjects/subject.ts';

const PREFIX = 'witness/';
const WRITERS = 3;
const MAX_WRITES = 150;
const LEASE_TTL_MS = 3_600_000;

/** Two keys of one shard, from one transaction. The second may be on a lease that was granted just before. */
export interface Pair {
  readonly first: string;
  readonly second: string;
  readonly isLeased: boolean;
  /** Set once it is acknowledged. */
  revision?: number;
}

export interface Expectation {
  /** It must be there. */
  readonly kept: readonly Pair[];
  /** Whether the home shard has every lease that the others have used. */
  readonly keepsLeases: boolean;
  /** Whether revisions must pass those of the lost time too. */
  readonly passesLostRevisions: boolean;
  /** Given if the home shard may have gone back to a time when access control was on. */
  readonly access?: Recovery['access'];
}

export class Witness {
  readonly #pairs: Pair[] = [];
  readonly #run: Run<Client>;
  readonly #dice: Dice;
  #isOver = false;

  constructor(run: Run<Client>) {
    this.#run = run;
    this.#dice = run.world.dice.fork();
    for (let count = 0; count < WRITERS; count++)
      this.#keepWriting().catch((error) => run.world.fail(error));
  }

  get acknowledged(): Pair[] {
    return this.#pairs.filter(({ revision }) => revision !== undefined);
  }

  stop(): void {
    this.#isOver = true;
  }

  async check(
    client: Client,
    { kept, keepsLeases, passesLostRevisions, access }: Expectation,
  ): Promise<void> {
    if (access && !(await this.#getIn(client, access))) return;
    const entries = await client.scan({ prefix: PREFIX }).toArray();
    const found = new Map(entries.map((entry) => [entry.key, entry]));
    const lost = kept.find(({ first }) => !found.has(first));
    if (lost) throw new Violation('no acknowledged write is lost', `${lost.first} is gone`);
    for (const { first, second, isLeased } of this.#pairs) {
      if (found.has(first) === found.has(second) || (isLeased && !keepsLeases)) continue;
      throw new Violation(
        'each shard is of one instant',
        `Only one of ${first} and ${second} is there`,
      );
    }
    const sample = this.#dice.shuffled(this.#pairs).slice(0, 12);
    for (const { first, revision: lostRevision = 0 } of sample) {
      const entry = await client.get(first);
      if (entry?.revision !== found.get(first)?.revision)
        throw new Violation('each key is in its shard', `A scan and a get differ on ${first}`);
      const before = Math.max(entry?.revision ?? 0, passesLostRevisions ? lostRevision : 0);
      const { revision } = await this.#untilKnown(() => client.put(first, ''));
      if (revision <= before)
        throw new Violation(
          'no revision comes twice',
          `${first} went from ${before} to ${revision}`,
        );
    }
    for (const { second } of sample) {
      const lease = found.get(second)?.lease;
      if (lease === undefined) continue;
      await this.#untilKnown(() => client.leases.withId(lease).revoke());
      if (await client.get(second))
        throw new Violation('a key ends with its lease', `${second} has outlived lease ${lease}`);
    }
  }

  /** Logs in if it has to. Gives false for a store that was closed again, where root may have no password. */
  async #getIn(client: Client, access: Recovery['access']): Promise<boolean> {
    const isOpen = await client.access
      .status()
      .then(({ isEnabled }) => !isEnabled, unless('PERMISSION_DENIED'));
    if (isOpen && access === 'closed')
      throw new Violation(
        'a call has the rights of its caller',
        'Access control is off, and recover said it would be on',
      );
    if (isOpen) return true;
    this.#run.world.trace.reach('recovered with access control on');
    if (access === 'closed') return false;
    await this.#untilKnown(() => logIn(client, ROOT));
    return true;
  }

  /** A shard may have forgotten request ids up to a time that the client's node has yet to hear of. */
  async #untilKnown<Value>(write: () => Promise<Value>): Promise<Value> {
    try {
      return await write();
    } catch (error) {
      if (!isUnknown(error)) throw error;
      await this.#run.world.sleep(this.#run.plan.options.electionTimeoutMs);
      return this.#untilKnown(write);
    }
  }

  async #keepWriting(): Promise<void> {
    const { fleet, plan, world } = this.#run;
    const { electionTimeoutMs } = plan.options;
    while (!this.#isOver && this.#pairs.length < MAX_WRITES) {
      const { process } = this.#dice.pick(fleet.machines);
      const client = process?.instance?.client(3 * electionTimeoutMs);
      await (client && process?.whileAlive(this.#write(client)))?.catch(unlessExpected);
      await world.sleep(this.#dice.random() * electionTimeoutMs);
    }
  }

  async #write(client: Client): Promise<void> {
    const isLeased = this.#dice.chance(0.5);
    const lease = isLeased ? await client.leases.grant({ ttlMs: LEASE_TTL_MS }) : undefined;
    const name = `${PREFIX}{${this.#pairs.length}}`;
    const pair: Pair = { first: `${name}/first`, second: `${name}/second`, isLeased };
    this.#pairs.push(pair);
    const value = name.repeat(10);
    const writes = [
      { put: pair.first, value },
      { put: pair.second, value, lease },
    ];
    pair.revision = (await client.txn({ do: writes })).revision;
  }
}
