import { KeelsonError } from '../base/errors.ts';
import type { EventOptions, EventStream } from '../base/event-stream.ts';
import { Topic } from '../base/topic.ts';
import { checkWaitOptions, FOREVER, type WaitOptions } from '../base/wait.ts';
import { guardedLogger } from '../platform/logger.ts';
import { type Platform, systemPlatform } from '../platform/platform.ts';
import { isAddress, parseAddress } from '../platform/sockets/address.ts';
import type { Bind } from '../platform/sockets/endpoint.ts';
import { bindSystemEndpoint } from '../platform/sockets/system-endpoint.ts';
import { readAddress, splitAddresses, THIS_HOST } from '../platform/sockets/typed-address.ts';
import { Agent, type Setup } from './agent.ts';
import type { JoinResult } from './dissemination/push-pull.ts';
import { MAX_CALL_BYTES, MAX_SEEDS } from './limits.ts';
import {
  encodeMeta,
  type Member,
  type MemberEvent,
  type MemberRecord,
  type MemberState,
  type Meta,
  problemOfMeta,
  toMember,
} from './members/member.ts';
import { type MemberSource, selectMembers, watchMembers } from './members/selection.ts';
import { type MemberlistOptions, toSettings } from './options.ts';
import { Keyring } from './packets/keyring.ts';
import { stoppedError } from './scheduler.ts';
import type { GossipStatistics } from './statistics.ts';
import { endpointOn } from './transport.ts';

/** One member of a gossiping cluster, and its view of the others. */
export class Memberlist implements AsyncDisposable {
  /** Its option `id`. */
  readonly id: string;
  /** Where it listens, with the port that was bound. */
  readonly localAddress: string;
  /** Where the others reach it: the advertised address. */
  readonly address: string;
  /** @internal */
  readonly source: MemberSource;
  readonly #setup: Setup;
  readonly #agent: Agent;
  readonly #events = new Topic<MemberEvent>();
  #metaSpread: Promise<void> | undefined;

  private constructor(setup: Setup) {
    this.#setup = setup;
    this.#agent = new Agent(setup, (type, record) => this.#publish(type, record));
    this.source = { events: this.#events, records: () => this.#agent.context.table.all() };
    this.id = setup.settings.id;
    this.localAddress = setup.endpoint.address;
    this.address = this.#agent.context.table.self.address;
  }

  /** Binds the port, and starts as a cluster of one. */
  static start(options: MemberlistOptions): Promise<Memberlist> {
    return Memberlist.startOn(systemPlatform, bindSystemEndpoint, options);
  }

  /** @internal The way in for a simulation. */
  static async startOn(
    base: Platform,
    bind: Bind,
    options: MemberlistOptions,
  ): Promise<Memberlist> {
    const settings = toSettings(options);
    const platform = { ...base, logger: guardedLogger(options.logger ?? base.logger) };
    const keyring = options.keys === undefined ? undefined : new Keyring(options.keys, base.random);
    const limits = { maxBytes: MAX_CALL_BYTES, timeoutMs: settings.tcpTimeoutMs };
    const endpoint = options.transport
      ? endpointOn(options.transport, platform.logger)
      : await bind(settings.listen, limits, platform, settings.listenTimeoutMs);
    return new Memberlist({ settings, platform, endpoint, keyring });
  }

  /**
   * Exchanges lists with all the seeds at once, and fails if none answers. Either way, a seed is
   * tried again in the background whenever it is not a live member.
   */
  async join(seeds: string | readonly string[], options: WaitOptions = {}): Promise<JoinResult> {
    this.#checkActive();
    checkWaitOptions(options);
    const isText = [seeds].flat().every((seed) => typeof seed === 'string');
    const addresses = isText
      ? splitAddresses(seeds).map((seed) => readAddress(seed, THIS_HOST).address)
      : [];
    if (!isText || addresses.length > MAX_SEEDS) {
      throw new KeelsonError('INVALID_REQUEST', `Give an array of up to ${MAX_SEEDS} seeds`);
    }
    for (const address of addresses) parseAddress(address);
    return this.#agent.pushPull.join(addresses, options);
  }

  /**
   * The members, in no set order: all, those in one state, or those that a predicate accepts. The
   * list includes this member, and for `forgetAfterMs` those that are dead or have left.
   */
  members(filter?: MemberState | ((member: Member) => boolean)): Member[] {
    return selectMembers(this.source, filter);
  }

  /** The member with this id, in whatever state. */
  member(id: string): Member | undefined {
    const record = this.#agent.context.table.get(id);
    return record && toMember(record);
  }

  /**
   * Each change from now on, until `stop` or an abort. With `initial`, a `join` for each live
   * member comes first.
   */
  watch(
    options: EventOptions & { readonly initial?: boolean | undefined } = {},
  ): EventStream<MemberEvent> {
    return watchMembers(this.source, options);
  }

  /**
   * Replaces this member's metadata at once, or throws. The promise resolves when the change has been
   * sent as often as any news is, or nobody is there to hear it. It is safe to ignore.
   */
  setMeta(meta: Meta, options: WaitOptions = {}): Promise<void> {
    this.#checkActive();
    checkWaitOptions(options);
    const problem = problemOfMeta(meta);
    if (problem) throw new KeelsonError('INVALID_REQUEST', `meta ${problem}`);
    this.#agent.local.setMeta(encodeMeta(meta));
    const { signal, timeoutMs = FOREVER.timeoutMs } = options;
    // Callers that set no limit share one wait, so those who ignore it leave nothing to pile up.
    const isShared = signal === undefined && timeoutMs === FOREVER.timeoutMs;
    if (isShared && this.#metaSpread) return this.#metaSpread;
    const spread = this.#agent.disseminator.untilSpread(this.id, { signal, timeoutMs }, () => {
      if (isShared) this.#metaSpread = undefined;
    });
    if (isShared && !this.#agent.disseminator.isSpread(this.id)) this.#metaSpread = spread;
    spread.catch(() => {});
    return spread;
  }

  /**
   * Replaces this member's keyring. To rotate, give every member `[old, next]`, then every member
   * `[next, old]`, and then `[next]`.
   */
  setKeys(keys: readonly Uint8Array[]): void {
    const { keyring } = this.#setup;
    if (!keyring)
      throw new KeelsonError(
        'INVALID_REQUEST',
        'This member was started without keys; restart it with keys to turn encryption on',
      );
    keyring.replace(keys);
  }

  /**
   * Pings the member with this id over UDP. Failing that, it pings whichever is at this address,
   * which need not have joined, and does not join by it.
   */
  async ping(
    target: string,
    options: WaitOptions = {},
  ): Promise<{ id: string; roundTripMs: number }> {
    this.#checkActive();
    const { context, pinger } = this.#agent;
    if (!context.table.get(target) && isAddress(target)) return pinger.measureAt(target, options);
    return { id: target, roundTripMs: await pinger.measure(this.#recipient(target), options) };
  }

  /** Sends one datagram to a member's `onMessage` hook. It may be lost, repeated or overtaken. */
  send(id: string, data: string | Uint8Array): void {
    this.#agent.application.send(this.#recipient(id), data);
  }

  /**
   * Sends up to 4 MiB over TCP, and resolves once the member's `onMessage` hook has been called.
   * After `OUTCOME_UNKNOWN` it may have been called.
   */
  async sendReliable(id: string, data: string | Uint8Array, options?: WaitOptions): Promise<void> {
    await this.#agent.application.sendReliable(this.#recipient(id), data, options ?? {});
  }

  /** Gossips data to the `onBroadcast` hook of every other member. Some may miss it. */
  broadcast(data: string | Uint8Array): void {
    this.#checkActive();
    this.#agent.application.broadcast(data);
  }

  /** Counters, among them those of dropped packets, and the local health score. */
  statistics(): GossipStatistics {
    const { counters, health } = this.#agent.context;
    const { queued } = this.#agent.disseminator;
    return { ...counters, dropped: { ...counters.dropped }, healthScore: health.score, queued };
  }

  /** Tells the others that this member is going for good, and waits until that is sent. Idempotent. */
  async leave(options: WaitOptions = {}): Promise<void> {
    const { context, local, disseminator } = this.#agent;
    checkWaitOptions(options);
    if (context.scheduler.isStopped) {
      if (context.table.self.state === 'left') return;
      throw stoppedError();
    }
    local.leave();
    const { signal, timeoutMs = context.settings.tcpTimeoutMs } = options;
    await disseminator.untilSpread(this.id, { signal, timeoutMs });
  }

  /** Frees the port and the timers. Without `leave` first, the others see a failure. Idempotent. */
  stop(): Promise<void> {
    this.#agent.context.scheduler.stop();
    this.#events.end();
    return this.#setup.endpoint.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #publish(type: MemberEvent['type'], record: MemberRecord): void {
    const { id, address } = record;
    this.#agent.context.logger[type === 'failure' ? 'warn' : 'debug'](
      { type, id, address },
      'member changed',
    );
    this.#events.publish({ type, member: toMember(record) });
  }

  #checkActive(): void {
    const { scheduler, table } = this.#agent.context;
    if (scheduler.isStopped) throw stoppedError();
    if (table.self.state === 'left') {
      throw new KeelsonError('CLOSED', 'This member has left: start a new one to take part again');
    }
  }

  #recipient(id: string): MemberRecord {
    this.#checkActive();
    const record = this.#agent.context.table.get(id);
    if (record) return record;
    throw new KeelsonError('INVALID_REQUEST', `No member has the id ${JSON.stringify(id)}`);
  }
}
