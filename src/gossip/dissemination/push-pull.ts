import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import { abortedError, type WaitOptions } from '../../base/wait.ts';
import type { FullState, Item } from '../../protocol/generated/gossip.ts';
import type { Sparse } from '../../protocol/protobuf/protobuf.ts';
import type { Context } from '../context.ts';
import type { LocalMember } from '../members/local-member.ts';
import { isLive } from '../members/member.ts';
import type { ReconnectList } from '../members/reconnect-list.ts';
import type { RumourRules } from '../members/rumour-rules.ts';
import type { Link } from '../packets/link.ts';
import { stoppedError } from '../scheduler.ts';
import type { Application } from './application.ts';

/** How each seed fared. A seed that is this member itself is in neither list. */
export interface JoinResult {
  /** The addresses of those that exchanged their list with this member. */
  readonly answered: string[];
  /** The others, each with the reason. */
  readonly failed: { readonly address: string; readonly error: KeelsonError }[];
}

export interface PushPullParts {
  readonly link: Link;
  readonly rules: RumourRules;
  readonly local: LocalMember;
  readonly application: Application;
  readonly reconnects: ReconnectList;
}

/** Swaps whole tables over TCP: to join, to mend what gossip missed, and to end a partition. */
export class PushPull {
  readonly #context: Context;
  readonly #parts: PushPullParts;

  constructor(context: Context, parts: PushPullParts) {
    this.#context = context;
    this.#parts = parts;
  }

  start(): void {
    const { scheduler, settings, table } = this.#context;
    const { reconnects } = this.#parts;
    scheduler.every(settings.exchangeIntervalMs, () => {
      const [peer] = table.sample(1, ({ state }) => state === 'alive');
      if (peer) this.#inBackground(() => this.#exchange(peer.address, peer.id));
    });
    scheduler.every(settings.reconnectIntervalMs, () => {
      const [seed, dead] = [reconnects.nextSeed(), reconnects.nextDead()];
      if (seed) this.#inBackground(() => this.#joinSeed(seed, {}));
      if (dead) this.#inBackground(() => this.#exchange(dead.address, dead.id));
    });
  }

  async join(seeds: readonly string[], options: WaitOptions): Promise<JoinResult> {
    const addresses = [...new Set(seeds)];
    for (const address of addresses) this.#parts.reconnects.noteSeed(address, undefined);
    const outcomes = await Promise.allSettled(
      addresses.map((address) => this.#joinSeed(address, options)),
    );
    if (this.#context.scheduler.isStopped) throw stoppedError();
    if (options.signal?.aborted) throw abortedError(options.signal);
    const result: JoinResult = { answered: [], failed: [] };
    for (const [position, outcome] of outcomes.entries()) {
      const address = addresses[position] as string;
      if (outcome.status === 'rejected') {
        result.failed.push({ address, error: toJoinError(outcome.reason) });
      } else if (outcome.value) {
        result.answered.push(address);
      }
    }
    const errors = result.failed.map(({ error }) => error);
    if (result.answered.length > 0 || errors.length === 0) return result;
    // A seed that refused says more than one that is down.
    const code = errors.find((error) => error.code !== 'CONNECTION_TIMEOUT')?.code;
    const causes = errors.map(({ message }) => message).join('; ');
    throw new KeelsonError(code ?? 'CONNECTION_TIMEOUT', `Could not join any seed: ${causes}`);
  }

  answer(theirs: FullState, from: string): Sparse<Item> {
    const known = this.#context.table.get(from);
    // A joiner must not displace a live member of the same id before it has looked for that one.
    const isHeld = theirs.isJoin && known !== undefined && isLive(known.state);
    const members = theirs.members.filter(
      ({ id, address }) => !(isHeld && id === from && address !== known.address),
    );
    // Merged first, so that the reply already refutes what the caller holds against this member.
    this.#merge({ ...theirs, members }, from, true);
    return this.#ownState('', theirs.isJoin);
  }

  /** False if the seed is this member itself. */
  async #joinSeed(address: string, options: WaitOptions): Promise<boolean> {
    const { link, local, reconnects } = this.#parts;
    const { table } = this.#context;
    const { self } = table;
    const { from, item } = await link.call(address, this.#ownState('', true), 'fullState', options);
    const rumour = item.members.find(({ id }) => id === self.id);
    if (rumour && !(await local.claimId(rumour))) {
      reconnects.dropSeed(address);
      const problem = `The id ${JSON.stringify(self.id)} is in use by the member at ${rumour.address}`;
      throw new KeelsonError('INVALID_CONFIG', problem);
    }
    reconnects.noteSeed(address, from);
    if (from === self.id) return false;
    // To a member that was alone all is news, but there is nobody that it would be news to.
    this.#merge(item, from, table.liveCount > 1);
    local.announce();
    return true;
  }

  async #exchange(address: string, id: string): Promise<void> {
    const reply = await this.#parts.link.call(address, this.#ownState(id, false), 'fullState');
    this.#merge(reply.item, reply.from, true);
  }

  #inBackground(exchange: () => Promise<unknown>): void {
    const { table, logger } = this.#context;
    if (table.self.state === 'left') return;
    exchange().catch((error: unknown) =>
      logger.debug({ error: toKeelsonError(error).message }, 'exchange failed'),
    );
  }

  #ownState(target: string, isJoin: boolean): Sparse<Item> {
    const application = this.#parts.application.localState();
    return { type: 'fullState', target, isJoin, members: this.#context.table.all(), application };
  }

  #merge(theirs: FullState, from: string, isPassedOn: boolean): void {
    const { rules, local, application } = this.#parts;
    const { table, scheduler } = this.#context;
    if (scheduler.isStopped) return;
    for (const line of theirs.members) {
      if (line.id === table.self.id) local.hear(line);
      else rules.merge(line, isPassedOn);
    }
    if (theirs.application !== undefined && from !== table.self.id) {
      application.mergeState(theirs.application, from, theirs.isJoin);
    }
  }
}

/** Joining twice is harmless, so an unknown outcome is just a seed that did not answer. */
function toJoinError(cause: unknown): KeelsonError {
  const error = toKeelsonError(cause);
  if (error.code !== 'OUTCOME_UNKNOWN') return error;
  return new KeelsonError('CONNECTION_TIMEOUT', error.message);
}
