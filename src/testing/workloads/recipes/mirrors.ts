import type { Client } from '../../../client/client.ts';
import type { Mirror } from '../../../client/recipes/mirror.ts';
import { Violation } from '../../violation.ts';
import { hasLeft } from '../actor.ts';
import { eventually } from '../waiting.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from '../workload.ts';

/** The tag keeps the keys in one shard. */
const PREFIX = 'recipes/{mirrored}/';
const KEYS = ['a', 'b', 'c', 'd'];
const CURRENT_MS = 4000;

/**
 * Each write puts some of the keys, with their list for a value, and deletes the others. So half of
 * a write shows, and so does a delete that was missed.
 */
export const mirrors: Workload<Client> = {
  name: 'mirrors',
  begin: (context) => new Mirrors(context),
};

class Mirrors implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #writes: { readonly revision: number; readonly atMs: number }[] = [];
  readonly #open = new Map<ClientProcess, Mirror>();

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const { dice, nowMs } = this.#context;
    const kept = dice.shuffled(KEYS).slice(0, dice.integer(1, KEYS.length)).sort();
    const { revision } = await client.prefixed(PREFIX).txn({
      do: KEYS.map((key) =>
        kept.includes(key) ? { put: key, value: kept.join() } : { delete: key },
      ),
    });
    this.#writes.push({ revision, atMs: nowMs() });
    await this.read(client, process);
  }

  async read(client: Client, process: ClientProcess): Promise<void> {
    const known = this.#open.get(process);
    if (known) return this.#check(known, 0);
    const least = this.#writtenBy(this.#context.nowMs());
    const mirror = await client.prefixed(PREFIX).mirror({ prefix: '' });
    this.#open.set(process, mirror);
    this.#check(mirror, least);
    // What this throws is an unhandled rejection, which fails the run.
    void this.#checkEachChange(mirror);
  }

  async verify(): Promise<void> {
    const last = this.#writtenBy(this.#context.nowMs());
    for (const [process, mirror] of this.#open) {
      await eventually(this.#context, 'a mirror comes back after an outage', () => {
        this.#check(mirror, 0);
        const isDone = hasLeft(process, mirror) || (mirror.isCurrent && mirror.revision >= last);
        return isDone ? undefined : `One is at ${mirror.revision} of ${last}, with ${mirror.error}`;
      });
      await mirror.close();
    }
  }

  async #checkEachChange(mirror: Mirror): Promise<void> {
    for await (const { revision } of mirror.changes()) this.#check(mirror, revision);
  }

  #writtenBy(timeMs: number): number {
    return Math.max(
      0,
      ...this.#writes.filter(({ atMs }) => atMs <= timeMs).map(({ revision }) => revision),
    );
  }

  #check(mirror: Mirror, leastRevision: number): void {
    const { maxDrift, nowMs, reach } = this.#context;
    const entries = mirror.entries();
    const keys = entries.map(({ key }) => key).join();
    const shown = entries[0]?.revision ?? 0;
    const holds = `A mirror at ${mirror.revision} holds [${entries.map(({ key, revision }) => `${key}@${revision}`)}]`;
    const isWhole = entries.every((entry) => entry.revision === shown && entry.text() === keys);
    const missed = this.#writes.find(
      ({ revision }) => revision > shown && revision <= mirror.revision,
    );
    if (!isWhole || missed || shown > mirror.revision || mirror.revision < leastRevision)
      throw new Violation('a mirror is a true state', holds);
    reach(mirror.isCurrent ? 'recipes: mirror current' : 'recipes: mirror not current');
    const due = this.#writtenBy(nowMs() - CURRENT_MS / (1 - maxDrift) - 1);
    if (mirror.isCurrent && mirror.revision < due)
      throw new Violation('a mirror knows when it is behind', `${holds}, long after ${due}`);
  }
}
