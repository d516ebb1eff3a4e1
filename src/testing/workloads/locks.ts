import type { Client } from '../../client/client.ts';
import type { Lock } from '../../client/coordination/locks.ts';
import { Violation } from '../violation.ts';
import { thenCleanUp, unless } from './actor.ts';
import { eventually } from './waiting.ts';
import type { ClientProcess, Workload, WorkloadContext, WorkloadRun } from './workload.ts';

const LOCK = 'lock/{job}';
/** Written only under the lock, with the token of the writer. */
const GUARDED = 'lock/{job}/guarded';
const MAX_WAIT_MS = 3000;
const MAX_HOLD_MS = 600;
/** Long enough for a fault to end a session meanwhile. */
const LONG_HOLD_MS = 8000;
/** One grant in this many is looked up in the list of locks. */
const GRANTS_PER_LISTING = 4;
const notGranted = unless('ABORTED', 'SESSION_EXPIRED');

/** Clients take turns at one lock, and write behind its fence. No two may hold it at once. */
export const locks: Workload<Client> = {
  name: 'locks',
  begin: (context) => new Locks(context),
};

class Locks implements WorkloadRun<Client> {
  readonly #context: WorkloadContext;
  readonly #tokens = new Set<number>();
  /** The grant with the highest token. */
  #latest: Lock | undefined;
  #holder: { readonly lock: Lock; readonly process: ClientProcess | undefined } | undefined;

  constructor(context: WorkloadContext) {
    this.#context = context;
  }

  async step(client: Client, process: ClientProcess): Promise<void> {
    const { dice } = this.#context;
    const timeoutMs = Math.round(dice.spread(50, MAX_WAIT_MS));
    const asking = dice.chance(0.3) ? client.tryLock(LOCK) : client.lock(LOCK, { timeoutMs });
    const earlier = this.#latest;
    const lock = await asking.catch(notGranted);
    if (!lock) return;
    if (earlier && earlier.token > lock.token)
      throw new Violation('fencing', `The token ${lock.token} came after ${earlier.token}`);
    await thenCleanUp(this.#hold(client, process, lock, earlier), () => lock.release());
  }

  /** Whoever died holding the lock, or waiting for it, must lose it with its session. */
  verify(client: Client): Promise<void> {
    return eventually(this.#context, 'an abandoned lock is freed', async () => {
      const lock = await client.tryLock(LOCK).catch(notGranted);
      if (lock) this.#granted(lock);
      await lock?.release();
      return lock ? undefined : 'The lock is still held';
    });
  }

  async #hold(
    client: Client,
    process: ClientProcess,
    lock: Lock,
    earlier: Lock | undefined,
  ): Promise<void> {
    const { dice, reach } = this.#context;
    this.#granted(lock, process);
    const seen = (await client.get(GUARDED))?.text();
    // Faults alone seldom end a session while it holds the lock.
    if (dice.chance(0.1)) await (await client.session()).close();
    const mend = dice.chance(0.25) ? process.cutOff?.() : undefined;
    await process.sleep(mend ? dice.spread(MAX_HOLD_MS, LONG_HOLD_MS) : this.#drawHoldMs());
    mend?.();
    if (lock.signal.aborted) reach('locks: lost while held');
    // Even a holder that knows better writes, since the fence alone must keep it out.
    await this.#writeFenced(client, lock, seen);
    if (earlier && dice.chance(0.3) && (await this.#writeFenced(client, earlier, seen)))
      throw new Violation('fencing', `Token ${earlier.token} has written after ${lock.token}`);
    if (this.#tokens.size % GRANTS_PER_LISTING === 0) await this.#checkLabel(client);
  }

  #drawHoldMs(): number {
    const { dice } = this.#context;
    return dice.spread(1, dice.chance(0.1) ? LONG_HOLD_MS : MAX_HOLD_MS);
  }

  #granted(lock: Lock, process?: ClientProcess): void {
    const { maxDrift, note, reach } = this.#context;
    const { lock: earlier, process: earlierProcess } = this.#holder ?? {};
    note(`the lock is granted with token ${lock.token}`);
    reach('locks: granted');
    if (this.#tokens.has(lock.token)) {
      throw new Violation('fencing', `The token ${lock.token} was granted twice`);
    }
    this.#tokens.add(lock.token);
    if (lock.token > (this.#latest?.token ?? 0)) this.#latest = lock;
    // A holder tells by its own clock that its session is over, so only the fence is proof against drift.
    if (maxDrift > 0 || lock.signal.aborted) return;
    this.#holder = { lock, process };
    if (earlier && earlier.token > lock.token) {
      throw new Violation('fencing', `The token ${lock.token} was granted after ${earlier.token}`);
    }
    // The node that follows a dead process frees its locks at once.
    if (earlier && !earlier.signal.aborted && !earlierProcess?.isGone) {
      const detail = `Token ${lock.token} was granted while the holder of ${earlier.token} had not been told`;
      throw new Violation('mutual exclusion', detail);
    }
  }

  /** In a sharded store the two answers come from different shards, one of which has only a copy. */
  async #checkLabel(client: Client): Promise<void> {
    const listed = (await client.locks()).find(({ key }) => key === LOCK);
    const session = listed && (await client.leases.withId(listed.session).status());
    if (!session) return;
    if (session.label !== undefined) this.#context.reach('locks: holder has a label');
    if (listed.label === session.label) return;
    const detail = `The session ${listed.session} is labelled ${session.label}, and its lock ${listed.label}`;
    throw new Violation('session labels', detail);
  }

  async #writeFenced(
    client: Client,
    { fence, token }: Lock,
    seen: string | undefined,
  ): Promise<boolean> {
    const { results, succeeded } = await client.txn({
      if: [fence],
      do: [{ get: GUARDED }, { put: GUARDED, value: String(token) }],
    });
    this.#context.reach(succeeded ? 'locks: write let through' : 'locks: write fenced off');
    const found = results[0]?.type === 'get' ? results[0].entry?.text() : undefined;
    if (!succeeded || (found === seen && Number(found ?? 0) < token)) return succeeded;
    const detail = `The holder of token ${token} read ${seen}, and wrote over ${found}`;
    throw new Violation('fencing', detail);
  }
}
