import type { Timer } from '../platform/clock.ts';
import { KeelsonError, toKeelsonError } from '../platform/errors.ts';
import type { Platform } from '../platform/platform.ts';
import type { GroupId, NodeId } from '../raft/entry.ts';
import type { StorageEngine } from '../storage/storage-engine.ts';
import type { Transport } from '../transport/transport.ts';
import { Group } from './group.ts';
import type { Instruments } from './instruments.ts';
import type { GroupOptions } from './options.ts';
import type { StateMachine } from './state-machine.ts';
import type { NodeStatus } from './status.ts';

const TICKS_PER_HEARTBEAT = 4;

/** A group, whatever its state machine. */
type RunningGroup = Pick<Group<never>, 'membership' | 'receive' | 'tick' | 'stop'>;

export interface NodeSetup {
  readonly id: NodeId;
  readonly clusterId: string;
  readonly platform: Platform;
  readonly options: GroupOptions;
  readonly instruments: Instruments;
  /** The node uses these two. Whoever opened them closes them, after the node has stopped. */
  readonly storage: StorageEngine;
  readonly transport: Transport;
  /** Peer addresses to use in place of those in the log. */
  readonly addresses?: ReadonlyMap<NodeId, string> | undefined;
  /** Told once, when a failed disk or a broken invariant has stopped the node. */
  failed(error: KeelsonError): void;
}

/** Runs Raft groups over one storage engine, one transport and one timer. */
export class Node {
  readonly #setup: NodeSetup;
  readonly #groups = new Map<GroupId, RunningGroup>();
  #timer: Timer | undefined;
  #stopReason: KeelsonError | undefined;

  constructor(setup: NodeSetup) {
    this.#setup = setup;
    setup.transport.start((from, group, message) =>
      this.#groups.get(group)?.receive(from, message),
    );
    this.#tick();
  }

  async openGroup<Result>(id: GroupId, stateMachine: StateMachine<Result>): Promise<Group<Result>> {
    const host = {
      ...this.#setup,
      membershipChanged: (): void => this.#connectPeers(),
      failed: (error: unknown): void => this.#fail(error),
    };
    const group = await Group.open(host, id, stateMachine);
    this.#groups.set(id, group);
    if (this.#stopReason) group.stop(this.#stopReason);
    else this.#connectPeers();
    return group;
  }

  statusOf<Result>(group: Group<Result>): NodeStatus {
    const { id, clusterId, storage } = this.#setup;
    return { id, clusterId, ...group.status(), storage: storage.statistics() };
  }

  /** Nothing is sent, written or acknowledged after this. Idempotent. */
  stop(reason: KeelsonError = new KeelsonError('CLOSED', 'The node has stopped')): void {
    this.#stopReason ??= reason;
    this.#timer?.cancel();
    for (const group of this.#groups.values()) group.stop(this.#stopReason);
  }

  #tick(): void {
    const { options, platform } = this.#setup;
    for (const group of this.#groups.values()) group.tick();
    const intervalMs = Math.ceil(options.heartbeatMs / TICKS_PER_HEARTBEAT);
    this.#timer = platform.clock.after(intervalMs, () => this.#tick());
  }

  #connectPeers(): void {
    const { id: self, addresses, transport } = this.#setup;
    const peers = new Map<NodeId, string>();
    for (const group of this.#groups.values()) {
      for (const member of group.membership.members) {
        const address = addresses?.get(member.id) ?? member.address;
        if (member.id !== self && address !== undefined) peers.set(member.id, address);
      }
    }
    transport.setPeers(peers);
  }

  #fail(cause: unknown): void {
    if (this.#stopReason) return;
    const error = toKeelsonError(cause);
    this.stop(error);
    this.#setup.failed(error);
  }
}
