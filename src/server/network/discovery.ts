import { createHash } from 'node:crypto';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { Settings } from '../../config/schema.ts';
import { Memberlist } from '../../gossip/memberlist.ts';
import { NodeGossip } from '../../gossip/node-gossip.ts';
import type { Node } from '../../node/node.ts';
import { sleep } from '../../platform/clock.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import { type Platform, systemPlatform } from '../../platform/platform.ts';
import { isAddress } from '../../platform/sockets/address.ts';
import type { Bind } from '../../platform/sockets/endpoint.ts';
import { bindSystemEndpoint } from '../../platform/sockets/system-endpoint.ts';
import type { GossipMember } from '../../protocol/store-status.ts';
import { IDENTITY_FILE, RESTORE_MARKER } from '../../storage/data-directory.ts';
import type { BoundAddress, Refusals } from '../runtime.ts';
import { readGossipKeys } from './gossip-keys.ts';
import { checkOwnMeta, SharedMember } from './shared-member.ts';

const MAX_ID_LENGTH = 64;
const SEED_TIMEOUT_MS = 2000;
const RETRY_MS = 250;
const LEAVE_TIMEOUT_MS = 500;

/** A node's use of gossip: to find its cluster, to follow peers that move, and to show who is up. */
export class Discovery {
  readonly gossip: NodeGossip;
  readonly #list: Memberlist;
  readonly #member: SharedMember;
  readonly #settings: Settings;
  readonly #platform: Platform;
  #clusterId: string | undefined;

  static async start(
    settings: Settings,
    peerAddress: string,
    platform: Platform,
    refusals?: Refusals,
  ): Promise<Discovery> {
    const { listen, advertise, keyFile, meta = {}, hooks, transport } = settings.gossip ?? {};
    checkOwnMeta(meta, peerAddress, 'INVALID_CONFIG');
    const bind: Bind = (...setup) =>
      bindSystemEndpoint(...setup, () => void (refusals && refusals.gossip++));
    const list = await Memberlist.startOn(systemPlatform, bind, {
      id: shortened(peerAddress),
      clusterName: shortened(`keelson/${settings.clusterName}`),
      keys: keyFile === undefined ? undefined : await readGossipKeys(keyFile),
      listen,
      listenTimeoutMs: settings.listenTimeoutMs,
      advertise,
      meta,
      hooks,
      transport,
      logger: platform.logger,
    });
    return new Discovery(list, settings, peerAddress, platform);
  }

  private constructor(
    list: Memberlist,
    settings: Settings,
    peerAddress: string,
    platform: Platform,
  ) {
    this.#list = list;
    this.#settings = settings;
    this.#member = new SharedMember(list, peerAddress, settings.gossip?.meta ?? {});
    this.gossip = new NodeGossip(this.#member);
    this.#platform = platform;
  }

  get bound(): BoundAddress {
    return { port: 'gossip', address: this.#list.localAddress };
  }

  get members(): GossipMember[] {
    return this.#list
      .members()
      .map(({ address, state, meta }) => ({ id: this.#nodeIdIn(meta), address, state }))
      .sort((a, b) => (a.id ?? 0) - (b.id ?? 0));
  }

  /**
   * For a new node that founds nothing: the peer addresses of the nodes that say they are in a
   * cluster. It then joins through them like any other, since only the log can admit it.
   */
  async findCluster(files: FileSystem): Promise<string[] | undefined> {
    const {
      dataDir = '',
      gossip: { seeds } = {},
      joinTimeoutMs,
      members,
      storage,
    } = this.#settings;
    const held = storage === 'memory' ? [] : await files.list(dataDir).catch((): string[] => []);
    const isNew = !held.includes(IDENTITY_FILE) && !held.includes(RESTORE_MARKER);
    if (!seeds || members || !isNew) return undefined;
    const { clock } = this.#platform;
    for (const endMs = clock.monotonicMs() + joinTimeoutMs; ; ) {
      const problem = await this.#list
        .join(seeds, { timeoutMs: Math.min(joinTimeoutMs, SEED_TIMEOUT_MS) })
        .then(() => 'no node that they know of belongs to a cluster', messageOf);
      const peers = this.#list.members('alive').flatMap(({ meta }) => meta.peer ?? []);
      if (peers.length > 0) return peers;
      if (clock.monotonicMs() + RETRY_MS >= endMs) {
        const failure = `Found no cluster through ${seeds.join(', ')} within ${joinTimeoutMs} ms`;
        throw new KeelsonError('CLUSTER_UNAVAILABLE', `${failure}: ${problem}`);
      }
      await sleep(clock, RETRY_MS);
    }
  }

  announce(node: Node): void {
    const { id, clusterId } = node.host;
    this.#clusterId = clusterId;
    this.#member.announce(id, clusterId);
    const seeds = this.#settings.gossip?.seeds;
    // Those that do not answer are tried again in the background.
    if (seeds)
      this.#list.join(seeds).catch((error) => this.#report('no gossip seed answers', error));
    this.#followAddresses(node).catch((error) => this.#report('stopped following gossip', error));
  }

  async close(): Promise<void> {
    await this.#list.leave({ timeoutMs: LEAVE_TIMEOUT_MS }).catch(() => {});
    await this.#list.stop();
  }

  async #followAddresses(node: Node): Promise<void> {
    for await (const { member } of this.#list.watch({ initial: true })) {
      const [id, { peer }] = [this.#nodeIdIn(member.meta), member.meta];
      if (member.state === 'alive' && id && peer && isAddress(peer)) node.foundAddress(id, peer);
    }
  }

  #nodeIdIn({ cluster, node = '' }: Readonly<Record<string, string>>): number | undefined {
    return cluster === this.#clusterId && /^\d{1,10}$/.test(node) ? Number(node) : undefined;
  }

  #report(message: string, error: unknown): void {
    if ((error as KeelsonError).code === 'CLOSED') return;
    this.#platform.logger.warn({ error: messageOf(error) }, message);
  }
}

function shortened(name: string): string {
  const fits = name.length <= MAX_ID_LENGTH && /^[ -~]+$/.test(name);
  return fits ? name : createHash('sha256').update(name).digest('hex');
}
