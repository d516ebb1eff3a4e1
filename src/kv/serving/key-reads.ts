import type { ByteString } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { Timer } from '../../platform/clock.ts';
import type { Consistency } from '../../protocol/consistency.ts';
import type { InternalCommand } from '../../protocol/generated/store.ts';
import { rangesAccessedBy } from '../../protocol/ranges.ts';
import type { RequestOf, Response } from '../../protocol/requests.ts';
import { expiredIn } from '../commands/expiry.ts';
import { Budget, get, scan, treeFor } from '../commands/reads.ts';
import { Transaction } from '../commands/transaction.ts';
import type { Caller } from '../state/access.ts';
import type { Space } from '../state/history.ts';
import type { Tree } from '../state/tree.ts';
import { type Attempt, answer, authorize, type ServingContext, thenAnswer } from './context.ts';
import { expiryOf, keysPerCommand } from './maintenance-loop.ts';

const MAX_PINNED_VIEWS = 8;
const PIN_MS = 10_000;
const NONE: readonly InternalCommand[] = [];

type KeyRead = RequestOf<'get' | 'scan' | 'txn'>;

/** Serves the reads of keys from this node's copy of the store. */
export class KeyReads {
  readonly #context: ServingContext;
  /** Frozen trees by namespace and revision, so that a long scan outlives the history. Oldest first. */
  readonly #pinned = new Map<string, { readonly tree: Tree; readonly timer: Timer }>();

  constructor(context: ServingContext) {
    this.#context = context;
  }

  handle(attempt: Attempt<KeyRead>): void {
    const { group, options, store } = this.#context;
    const { request, login, reply } = attempt;
    const { consistency = options.consistency } = request;
    if (consistency !== options.consistency && !options.allowConsistencyOverride) {
      const problem = `This server reads only at the level ${options.consistency}, not ${consistency}`;
      reply.reject(new KeelsonError('INVALID_REQUEST', problem));
      return;
    }
    // A node that lags may not know yet of the caller's login, or of a revision that it was told.
    const isAhead =
      (login !== undefined && !store.state.leases.ofLogin(login)) ||
      (request.type !== 'txn' && request.revision > store.state.keys.revision);
    group.read(
      isAhead ? 'linearizable' : consistency,
      thenAnswer(attempt, () => this.#readFresh(attempt, consistency)),
    );
  }

  stop(): void {
    for (const name of this.#pinned.keys()) this.#unpin(name);
  }

  /** Hiding a key by this node's clock would let another node show it again, so the log decides. */
  #readFresh(attempt: Attempt<KeyRead>, consistency: Consistency): Response | undefined {
    const caller = authorize(this.#context, attempt);
    const commands =
      consistency === 'eventual' ? NONE : this.#expiries(caller.space, attempt.request);
    return this.#readAfter(commands, caller, attempt);
  }

  #readAfter(
    commands: readonly InternalCommand[],
    caller: Caller,
    attempt: Attempt<KeyRead>,
  ): Response | undefined {
    const internal = commands[0];
    if (!internal) return this.#read(caller, attempt.request);
    // A permission may be revoked while the internal command goes through the log.
    const goOn = (): Response | undefined =>
      this.#readAfter(commands.slice(1), authorize(this.#context, attempt), attempt);
    this.#context.propose(internal, {
      resolve: () => answer(attempt, goOn),
      reject: ({ message }) =>
        attempt.reply.reject(new KeelsonError('CLUSTER_UNAVAILABLE', message)),
    });
    return undefined;
  }

  #expiries(space: Space, request: KeyRead): readonly InternalCommand[] {
    const { clock, options, store } = this.#context;
    const { state } = store;
    if (state.expiringKeys === 0 || (request.type !== 'txn' && request.revision > 0)) return NONE;
    const nowMs = clock.wallMs();
    // This spares a walk through the range. A user's index may be late, and a read must not be.
    const asksIndex = request.type !== 'get' && options.deadlineIndex === undefined;
    if (asksIndex && state.deadlines.due(nowMs, 1).length === 0) return NONE;

    const expired = new Set<ByteString>();
    for (const { range } of rangesAccessedBy(request))
      for (const { key } of expiredIn(state, { space, range }, nowMs)) expired.add(key);
    const [keys, size] = [[...expired], keysPerCommand(options)];
    return Array.from({ length: Math.ceil(keys.length / size) }, (_, at) =>
      expiryOf(keys.slice(at * size, (at + 1) * size).map((key) => ({ space, key }))),
    );
  }

  #read(caller: Caller, request: KeyRead): Response {
    const { state } = this.#context.store;
    const { keys } = state;
    if (request.type === 'get') return get(keys, caller.space, request, new Budget());
    if (request.type === 'txn' || request.pageBytes === 0)
      return new Transaction(state, caller, 0).run(request);

    const name = `${caller.space} ${request.revision || keys.revision}`;
    const pinned = this.#pinned.get(name)?.tree;
    const page = scan(
      pinned ?? treeFor(keys, caller.space, request),
      keys.revision,
      request,
      new Budget(),
    );
    const isPresent = (request.revision || keys.revision) === keys.revision;
    if (page.hasMore && (pinned || isPresent))
      this.#pin(name, pinned ?? keys.tree(caller.space).clone());
    return page;
  }

  #pin(name: string, tree: Tree): void {
    this.#unpin(name);
    const [oldest] = this.#pinned.keys();
    if (oldest !== undefined && this.#pinned.size >= MAX_PINNED_VIEWS) this.#unpin(oldest);
    this.#pinned.set(name, {
      tree,
      timer: this.#context.clock.after(PIN_MS, () => this.#unpin(name)),
    });
  }

  #unpin(name: string): void {
    this.#pinned.get(name)?.timer.cancel();
    this.#pinned.delete(name);
  }
}
