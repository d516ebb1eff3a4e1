import { toText } from '../../base/byte-string.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { type Bytes, bytesArgument, invalidArgument } from '../arguments.ts';
import type { Scope } from '../calls/scope.ts';
import { Entry, plainBytes } from '../keys/entry.ts';
import { bytesAsJson, INSPECT, type Inspection, inspected, readable } from '../keys/printing.ts';
import { selectionArgument } from '../keys/targets.ts';
import type { Condition } from '../keys/txn.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS, waitOptions } from '../option-names.ts';
import { lead, type Term } from '../recipes/leading.ts';
import type { WatchEvent } from '../watch/events.ts';
import { Watcher } from '../watch/watcher.ts';
import { Claim } from './claim.ts';
import { fenceOf } from './fence.ts';

/** A lock or an election that is held, as `locks` lists it. */
export interface LockStatus {
  /** The key of the lock, as text. */
  readonly key: string;
  /** The id of the session that holds it. */
  readonly session: string;
  /** The `sessionLabel` of the client that holds it, if its session has one. */
  readonly label?: string | undefined;
  /** The holder's fencing token. */
  readonly token: number;
  /** How many wait for it. */
  readonly waiters: number;
}

/** The options of `election.run`. */
export interface RunOptions {
  /** Stops the work and the campaign. */
  readonly signal?: AbortSignal | undefined;
  /** How long each campaign may take. By default there is no limit. */
  readonly timeoutMs?: number | undefined;
  /** What observers see while this instance leads. By default, the id of its session. */
  readonly value?: Bytes | undefined;
}

const RUN_OPTIONS: OptionNames<RunOptions> = { value: true, ...WAIT_OPTIONS };

/** What a lock and a leadership have in common. */
abstract class Grant implements AsyncDisposable {
  /** The fencing token. Each grant of a key has a higher one than the last. */
  readonly token: number;
  /** A condition for `txn`, which holds only while this grant does. */
  readonly fence: Condition;
  /** @internal */
  protected readonly claim: Claim;

  /** @internal */
  constructor(claim: Claim) {
    this.claim = claim;
    this.token = claim.token;
    this.fence = fenceOf(plainBytes(claim.key), claim.token);
    claim.histories?.bind(this.fence);
  }

  /** Aborts when it is released or lost. If the session is lost, that is before anyone else is granted it. */
  get signal(): AbortSignal {
    return this.claim.signal;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.claim.release();
  }

  /** The key, the token and the fence. The fence is still a condition when another process has parsed it. */
  toJSON(): Record<string, unknown> {
    return {
      ...bytesAsJson('key', plainBytes(this.claim.key)),
      token: this.token,
      fence: this.fence,
    };
  }

  /** @internal */
  [INSPECT](...inspection: Inspection): string {
    const key = readable(plainBytes(this.claim.key));
    const fields = { key, token: this.token, isHeld: !this.signal.aborted };
    return inspected(this.constructor.name, fields, inspection);
  }
}

/** A lock that has been granted. It is held until it is released, or the client's session ends. */
export class Lock extends Grant {
  /** Passes the lock to the next in line. Idempotent. */
  release(options: WaitOptions = {}): Promise<void> {
    return this.claim.release(waitOptions('lock.release', options));
  }
}

/** The lead in an election. It lasts until `resign`, or until the client's session ends. */
export class Leadership extends Grant {
  /** Changes the value that observers see. Fails with `LOCK_LOST` if this is no longer the leader. */
  async proclaim(value: Bytes, options: WaitOptions = {}): Promise<void> {
    await this.claim.proclaim(
      bytesArgument('value', value),
      waitOptions('leadership.proclaim', options),
    );
  }

  /** Lets the next candidate lead. Idempotent. */
  resign(options: WaitOptions = {}): Promise<void> {
    return this.claim.release(waitOptions('leadership.resign', options));
  }
}

/** Chooses one leader among an application's instances. It is a lock whose key holds the leader's value. */
export class Election {
  readonly #scope: Scope;
  readonly #name: Uint8Array;

  /** @internal */
  constructor(scope: Scope, name: Bytes) {
    this.#scope = scope;
    this.#name = plainBytes(bytesArgument('name', name));
  }

  /** Resolves when every earlier candidate has gone. It waits without limit unless `timeoutMs` is given. */
  async campaign(value: Bytes, options: WaitOptions = {}): Promise<Leadership> {
    waitOptions('election.campaign', options);
    const request = {
      key: bytesArgument('name', this.#name),
      value: bytesArgument('value', value),
      waits: true,
    };
    return new Leadership((await Claim.take(this.#scope, request, options)) as Claim);
  }

  /**
   * Runs `work` whenever this instance leads, and campaigns again after each loss. If `work` ends
   * within its term, this resigns and gives its outcome. An abort, or the client's close, stops
   * `work`, waits for it, and resolves to `undefined`.
   */
  async run<Value>(
    work: (term: Term) => Value | Promise<Value>,
    options: RunOptions = {},
  ): Promise<Value | undefined> {
    const { value } = checkOptions('election.run', options, RUN_OPTIONS);
    if (typeof work !== 'function')
      throw invalidArgument(`election.run takes a function, not ${typeof work}`);
    const request = {
      key: bytesArgument('name', this.#name),
      value: value === undefined ? undefined : bytesArgument('value', value),
      waits: true,
    };
    const campaign = async (signal: AbortSignal): Promise<Leadership> =>
      new Leadership((await Claim.take(this.#scope, request, { signal })) as Claim);
    return lead(this.#scope, campaign, work, options);
  }

  /** What the leader has proclaimed, or `undefined` if there is no leader. */
  async leader(options: WaitOptions = {}): Promise<Entry | undefined> {
    const keys = [bytesArgument('name', this.#name)];
    const { found } = await this.#scope.call(
      { type: 'get', keys, consistency: undefined, revision: 0 },
      waitOptions('election.leader', options),
    );
    return found[0] && new Entry(found[0]);
  }

  /** The present leader's value if there is one, and then each new one. */
  async *observe(options: WaitOptions = {}): AsyncGenerator<Entry, void> {
    const watcher = await Watcher.open<WatchEvent>(this.#scope, selectionArgument(this.#name), {
      ...waitOptions('election.observe', options),
      initial: true,
    });
    for await (const { entry } of watcher) if (entry) yield entry;
  }
}

export async function takeLock(
  scope: Scope,
  key: Bytes,
  waits: boolean,
  options: WaitOptions,
): Promise<Lock | undefined> {
  const claim = await Claim.take(
    scope,
    { key: bytesArgument('key', key), value: undefined, waits },
    options,
  );
  return claim && new Lock(claim);
}

export async function listLocks(scope: Scope, options: WaitOptions): Promise<LockStatus[]> {
  const { locks } = await scope.call({ type: 'listLocks' }, options);
  return locks.map(({ key, lease, label, token, waiters }) => ({
    key: toText(key),
    session: lease,
    label,
    token,
    waiters,
  }));
}
