import { newId } from '../../platform/random.ts';
import { historyIdFrom } from '../../protocol/history.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { MAIN_GROUP } from '../../protocol/ids.ts';
import type { LearnerWait } from '../../protocol/node-status.ts';
import {
  historyIdOf,
  inHistory,
  type Member,
  memberOf,
  type Roster,
  versionOf,
} from '../../raft/membership.ts';
import type { GroupContext } from '../group-context.ts';
import { keepsQuorum } from './decisions.ts';
import { demoting, editing, promoting, removing } from './edits.ts';

const MIN_VOTERS = 3;

/** What this leader has seen of one follower. */
interface FollowerHealth {
  readonly sinceMs: number;
  incarnation?: string | undefined;
  caughtUpAtMs?: number | undefined;
  /** When it began to wait for its promotion, in its present way. */
  waitingSinceMs: number;
  isOnStandby?: boolean;
}

type Step = readonly [reason: string, id: NodeId, target: Roster];

/** The changes of membership that a leader makes by itself. It lives for one term. */
export class Autopilot {
  readonly #context: GroupContext;
  readonly #followers = new Map<NodeId, FollowerHealth>();
  /** A learner is caught up if it holds what was committed about an election timeout ago. */
  #marks: { olderIndex: number; newerIndex: number; atMs: number };
  /** The ends of the log at the same two instants. */
  #appended = { olderIndex: 0, newerIndex: 0 };
  #nowMs: number;

  constructor(context: GroupContext) {
    this.#context = context;
    this.#nowMs = context.clock.monotonicMs();
    const { lastIndex } = context.raft;
    this.#marks = { olderIndex: lastIndex, newerIndex: lastIndex, atMs: this.#nowMs };
  }

  /** A follower has answered a heartbeat, whether or not its answer counted. */
  heard(id: NodeId, incarnation: string): void {
    this.#healthOf(id).incarnation = incarnation;
  }

  isReachable(id: NodeId): boolean {
    const { nodeId, options, raft } = this.#context;
    const answeredMs = raft.followerState(id)?.answeredMs ?? Number.NEGATIVE_INFINITY;
    const { replicaRestMs = 0, electionTimeoutMs } = options;
    const rests = replicaRestMs > 0 && memberOf(raft.membership, id)?.promotion === 'never';
    const patienceMs = electionTimeoutMs + (rests ? replicaRestMs : 0);
    return id === nodeId || this.#nowMs - answeredMs < patienceMs;
  }

  /** Why a learner is not a voter yet. */
  waitOf({ id, promotion }: Member): LearnerWait | undefined {
    if (promotion === 'never' || this.#context.raft.membership.voters.includes(id))
      return undefined;
    const { caughtUpAtMs, isOnStandby = false } = this.#healthOf(id);
    if (!this.isReachable(id)) return { reason: 'unreachable', isOnStandby };
    if (caughtUpAtMs === undefined) return { reason: 'catchingUp', isOnStandby };
    return { reason: promotion === 'manual' ? 'operator' : 'partner', isOnStandby };
  }

  /** Makes at most one change, if `mayChange`. */
  review(nowMs: number, mayChange: boolean): void {
    const { logger, options, raft } = this.#context;
    this.#nowMs = nowMs;
    if (nowMs - this.#marks.atMs >= options.electionTimeoutMs / 2) {
      this.#marks = {
        olderIndex: this.#marks.newerIndex,
        newerIndex: raft.commitIndex,
        atMs: nowMs,
      };
      this.#appended = { olderIndex: this.#appended.newerIndex, newerIndex: raft.lastIndex };
    }
    for (const id of this.#followers.keys())
      if (!memberOf(raft.membership, id)) this.#followers.delete(id);
    for (const member of raft.membership.members) this.#observe(member);
    if (!mayChange || !raft.canChangeMembership) return;

    for (const [reason, id, target] of this.#steps()) {
      if (!keepsQuorum(raft.membership, target, (each) => this.isReachable(each))) continue;
      if (!memberOf(target, id) && this.#context.objectToRemoval(id)) continue;
      logger.info({ member: id }, reason);
      raft.changeMembership(target, nowMs);
      return;
    }
  }

  *#steps(): Generator<Step> {
    const { membership } = this.#context.raft;
    yield* this.#records();
    for (const member of membership.members) {
      if (member.id !== this.#context.nodeId) yield* this.#demotionsAndRemovals(member);
    }
    yield* this.#promotions();
  }

  /**
   * The cluster goes to the highest version that every member allows, and its other groups follow.
   * A member that is silent counts as old: it may be on its way back to an earlier release.
   */
  #allowedVersion(): number {
    const { group, raft, version } = this.#context;
    if (group !== MAIN_GROUP) return version.current;
    const limitOf = ({ id }: Member): number => (this.isReachable(id) && version.limitOf(id)) || 1;
    return Math.min(...raft.membership.members.map(limitOf));
  }

  /** Records each founder's directory, a lone node's address, what members say of themselves, and a version that all now allow. */
  *#records(): Generator<Step> {
    const { group, incarnation: own, nodeId, peerAddress, raft, random } = this.#context;
    const { membership } = raft;
    let target: Roster = membership;
    for (const { id, incarnation, address } of membership.members) {
      const seen = id === nodeId ? own : this.#healthOf(id).incarnation;
      if (incarnation === undefined && seen !== undefined)
        target = editing(target, id, { incarnation: seen });
      const hasMoved =
        membership.members.length === 1 && peerAddress !== undefined && address !== peerAddress;
      if (hasMoved) target = editing(target, id, { address: peerAddress });
    }
    const version = this.#allowedVersion();
    if (Math.max(version, versionOf(membership)) > 1) target = this.#described(target);
    if (version > versionOf(membership)) {
      const needsId = group === MAIN_GROUP && historyIdOf(membership) === undefined;
      if (needsId)
        target = inHistory(target, historyIdFrom(this.#context.clusterId, true, newId(random)));
      yield [`raising the version to ${version}`, nodeId, { ...target, version }];
    } else if (target !== membership) {
      yield ['recording the members', nodeId, target];
    }
  }

  /** So that every node can list a member that is down. A lone node knows itself. */
  #described(roster: Roster): Roster {
    const { clientAddressOf, group, met } = this.#context;
    if (group !== MAIN_GROUP || roster.members.length === 1) return roster;
    let target = roster;
    for (const member of roster.members) {
      // A silent one may have told a former leader something newer.
      const greeting = this.isReachable(member.id) ? met.get(member.id) : undefined;
      if (!greeting) continue;
      const [{ name }, clientAddress] = [greeting, clientAddressOf(member.id)];
      if (name !== member.name || clientAddress !== member.clientAddress)
        target = editing(target, member.id, { name, clientAddress });
    }
    return target;
  }

  *#demotionsAndRemovals({ id, incarnation, promotion }: Member): Generator<Step> {
    const { options, raft } = this.#context;
    const { membership, lastIndex } = raft;
    const health = this.#healthOf(id);
    const { matchIndex = 0, answeredMs = health.sinceMs } = raft.followerState(id) ?? {};
    const silentMs = this.#nowMs - answeredMs;
    const isWiped =
      (health.incarnation ?? incarnation) !== incarnation && incarnation !== undefined;
    const demoted = (): Roster =>
      demoting(membership, id, { promotion: 'alone', sinceIndex: lastIndex + 1 });

    if (!membership.voters.includes(id)) {
      if (isWiped) {
        const fresh = { incarnation: health.incarnation, sinceIndex: lastIndex + 1 };
        yield [
          'readmitting a node that lost its data, as a learner',
          id,
          editing(membership, id, { ...fresh, wasReadmitted: true }),
        ];
      } else if (promotion !== 'never' && silentMs >= options.removeLearnerAfterMs) {
        yield ['removing a learner that stays unreachable', id, removing(membership, id)];
      }
    } else if (isWiped) {
      // It keeps its old incarnation meanwhile, so that it counts in neither half of the change.
      yield ['demoting a voter that lost its data', id, demoted()];
    } else if (membership.voters.length > MIN_VOTERS) {
      // A leader that commits nothing may be the one at fault. Its removal of a voter that is well
      // would still count on the nodes that hold it, which can leave none able to win an election.
      const isCommitting = raft.commitIndex >= this.#appended.olderIndex;
      if (
        isCommitting &&
        silentMs >= (options.removeDeadVoterAfterMs ?? Number.POSITIVE_INFINITY)
      ) {
        yield ['removing a dead voter', id, removing(membership, id)];
      }
      if (this.#isLagging(matchIndex)) yield ['demoting a voter that lags', id, demoted()];
    }
  }

  #isLagging(matchIndex: number): boolean {
    const { bytesBetween, options } = this.#context;
    const { demoteVoterLagEntries: maxEntries, demoteVoterLagBytes: maxBytes } = options;
    const { olderIndex } = this.#marks;
    if (matchIndex === 0) return false;
    if (maxEntries !== undefined && olderIndex - matchIndex > maxEntries) return true;
    return maxBytes !== undefined && bytesBetween(matchIndex, olderIndex) > maxBytes;
  }

  *#promotions(): Generator<Step> {
    const { membership } = this.#context.raft;
    const ready = membership.members
      .filter((member) => this.waitOf(member)?.reason === 'partner')
      .sort((a, b) => (a.sinceIndex ?? 0) - (b.sinceIndex ?? 0));
    // One that will be promoted whatever the count, such as a voter on its way back, goes first.
    const isAwaited = (member: Member): boolean => {
      const wait = this.waitOf(member);
      return member.promotion === 'alone' && wait?.reason === 'catchingUp' && !wait.isOnStandby;
    };
    const [first, second] = membership.members.some(isAwaited) ? [] : ready;
    const single =
      ready.find(({ promotion }) => promotion === 'alone') ??
      (membership.voters.length % 2 === 0 ? first : undefined);
    if (single) {
      yield ['promoting a learner', single.id, promoting(membership, single.id)];
    } else if (first && second) {
      yield [
        'promoting two learners',
        first.id,
        promoting(promoting(membership, first.id), second.id),
      ];
    }
  }

  #observe(member: Member): void {
    const { logger, options, raft } = this.#context;
    const health = this.#healthOf(member.id);
    if (raft.membership.voters.includes(member.id) || member.promotion === 'never') {
      Object.assign(health, {
        caughtUpAtMs: undefined,
        waitingSinceMs: this.#nowMs,
        isOnStandby: false,
      });
      return;
    }
    const neededIndex = Math.max(this.#marks.olderIndex, member.sinceIndex ?? 0);
    const isCaughtUp = (raft.followerState(member.id)?.matchIndex ?? 0) >= neededIndex;
    health.caughtUpAtMs = isCaughtUp ? (health.caughtUpAtMs ?? this.#nowMs) : undefined;

    const waitedMs = this.#nowMs - (health.caughtUpAtMs ?? health.waitingSinceMs);
    const patienceMs = isCaughtUp
      ? options.learnerPartnerTimeoutMs
      : options.learnerCatchUpTimeoutMs;
    if (health.isOnStandby || member.promotion === 'manual' || waitedMs < patienceMs) return;
    health.isOnStandby = true;
    logger.warn(
      { member: member.id, reason: this.waitOf(member)?.reason },
      'a learner is on standby',
    );
  }

  #healthOf(id: NodeId): FollowerHealth {
    const health = this.#followers.get(id) ?? { sinceMs: this.#nowMs, waitingSinceMs: this.#nowMs };
    this.#followers.set(id, health);
    return health;
  }
}
