import type { KeelsonError } from '../../base/errors.ts';
import type { AnyGroup } from '../../node/group.ts';
import type { Changed } from '../../node/membership/change-queue.ts';
import type { GroupId, NodeId } from '../../protocol/ids.ts';
import type { MemberChange } from '../../protocol/member-change.ts';
import type { GroupRecord, ReplicaRecord } from '../directory/records.ts';
import type { Registry } from '../directory/registry.ts';

const MAX_GROUPS_AT_ONCE = 8;
const MAX_HANDOVER_LAG = { entries: 10_000, bytes: 8 * 1024 * 1024 };

type Task = () => Promise<unknown>;

/** For each group that this node leads, makes the membership and the leader what the directory says. */
export class Mover {
  readonly #registry: Registry;
  readonly #working = new Set<GroupId>();

  constructor(registry: Registry) {
    this.#registry = registry;
  }

  review(groups: Iterable<{ readonly group: AnyGroup }>): void {
    for (const { group } of groups) {
      if (this.#working.size >= MAX_GROUPS_AT_ONCE) return;
      if (this.#working.has(group.id) || !this.#nextTask(group)) continue;
      this.#working.add(group.id);
      // The next review tries again.
      void this.#work(group)
        .catch(() => {})
        .finally(() => this.#working.delete(group.id));
    }
  }

  /**
   * The directory is read after this node became the leader, and acted on in that same term. A
   * leader with an older view could add back a replica whose node is about to drop its log.
   */
  async #work(group: AnyGroup): Promise<void> {
    const leadership = group.leader.state;
    await this.#registry.refresh();
    if (group.leader.state === leadership) await this.#nextTask(group)?.();
  }

  #nextTask(group: AnyGroup): Task | undefined {
    const record = group.isLeader ? this.#registry.directory.groups.get(group.id) : undefined;
    if (!record || record.isRemoved) return undefined;
    const find = (stage: ReplicaRecord['stage']): ReplicaRecord | undefined =>
      record.replicas.find((replica) => replica.stage === stage);
    const [leaving, accepted, learning] = [find('leaving'), find('accepted'), find('learning')];
    // One that has left the cluster may answer until it hears of that, and so pass for a live voter.
    const departed = leaving && record.replicas.find((replica) => this.#hasDeparted(replica));
    if (leaving) return () => this.#release(group, departed ?? leaving);
    if (accepted) return () => this.#admit(group, accepted);
    if (learning && group.membershipView.state.voters.includes(learning.node)) {
      return () => this.#step(group, learning, { stage: 'voting' });
    }
    return this.#canHandOver(group, record)
      ? () => this.#change(group, 'transfer', record.leaderId)
      : undefined;
  }

  #hasDeparted({ node, stage }: ReplicaRecord): boolean {
    return stage === 'leaving' && !this.#registry.nodes.some(({ id }) => id === node);
  }

  #canHandOver(group: AnyGroup, { leaderId }: GroupRecord): boolean {
    if (leaderId === this.#registry.node.host.id || !this.#registry.isUp(leaderId)) return false;
    // Writes wait during a handover, so it is not begun while the successor is far behind.
    const { members, commitIndex } = group.status();
    const { role, matchIndex = 0, isReachable } = members.find(({ id }) => id === leaderId) ?? {};
    const isNear =
      commitIndex - matchIndex < MAX_HANDOVER_LAG.entries &&
      group.bytesBetween(matchIndex, commitIndex) < MAX_HANDOVER_LAG.bytes;
    return role === 'voter' && isReachable === true && isNear;
  }

  async #admit(group: AnyGroup, replica: ReplicaRecord): Promise<void> {
    const { address, incarnation } =
      this.#registry.nodes.find(({ id }) => id === replica.node) ?? {};
    if (address === undefined) return;
    const { index } = await this.#change(group, 'add', replica.node, { address, incarnation });
    await this.#step(group, replica, { stage: 'learning', admittedIndex: index });
  }

  async #release(group: AnyGroup, replica: ReplicaRecord): Promise<void> {
    await this.#change(group, 'remove', replica.node).catch((error: KeelsonError) => {
      if (error.code !== 'UNKNOWN_MEMBER') throw error;
    });
    await this.#step(group, replica, { stage: 'gone' });
  }

  #step({ id }: AnyGroup, replica: ReplicaRecord, fields: Partial<ReplicaRecord>): Promise<void> {
    const { node, stage: from } = replica;
    const to = { ...replica, ...fields };
    return this.#registry.propose({ type: 'step', group: id, node, from, to });
  }

  #change(
    group: AnyGroup,
    action: MemberChange['action'],
    id: NodeId,
    { address, incarnation }: Partial<MemberChange> = {},
  ): Promise<Changed> {
    return new Promise((resolve, reject) =>
      group.change({ action, id, address, incarnation, promotion: 'alone' }, { resolve, reject }),
    );
  }
}
