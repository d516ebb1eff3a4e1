import type { NodeId } from '../../../protocol/ids.ts';
import type { Entry, LogPosition } from '../../../raft/entry.ts';
import {
  isJoint,
  type LoggedMembership,
  type Membership,
  memberOf,
  membershipIn,
  NO_MEMBERSHIP,
  versionOf,
} from '../../../raft/membership.ts';
import type { Raft } from '../../../raft/raft.ts';
import type { Report } from '../../violation.ts';

type Applied = LoggedMembership & LogPosition;

/** The memberships that one group has committed, as the first node to apply each has shown them. */
export class Memberships {
  /** Those that have been removed, even if they have joined again. */
  readonly removed = new Set<NodeId>();
  readonly #report: Report;
  readonly #history: Applied[] = [{ ...NO_MEMBERSHIP, term: 0 }];
  /** Cores share no objects, so this spares comparing each one's membership again and again. */
  readonly #confirmed = new WeakMap<Membership, Applied>();
  #appliedIndex = 0;

  constructor(report: Report) {
    this.#report = report;
  }

  get latest(): Applied {
    return this.#history.at(-1) as Applied;
  }

  /** Describes the entry, if it is a membership that no node has applied before. */
  applies(entry: Entry): string | undefined {
    if (entry.index <= this.#appliedIndex) return undefined;
    this.#appliedIndex = entry.index;
    if (entry.kind !== 'membership') return undefined;
    const [before, logged] = [this.latest.membership, membershipIn(entry)];
    const now = logged.membership;
    this.#history.push({ ...logged, term: entry.term });
    for (const { id } of before.members) if (!memberOf(now, id)) this.removed.add(id);
    // Any quorum of one membership must share a voter with any quorum of the next.
    const shared = isJoint(now) ? now.outgoingVoters : now.voters;
    if (before.voters.length > 0 && shared.join() !== before.voters.join()) {
      const detail = `Entry ${entry.index} went from the voters ${before.voters} to ${now.voters}`;
      this.#report('voters change by joint consensus', detail);
    }
    if (versionOf(now) < versionOf(before))
      this.#report('the version never falls', `Entry ${entry.index} has version ${versionOf(now)}`);
    return describe(now);
  }

  /** A core whose whole log is committed must go by that log's membership, however it came by it. */
  check(id: NodeId, { commitIndex, lastIndex, membership }: Raft): void {
    if (commitIndex !== lastIndex || commitIndex > this.#appliedIndex) return;
    const due = this.#history.findLast(({ index }) => index <= commitIndex) as Applied;
    if (this.#confirmed.get(membership) === due) return;
    this.#confirmed.set(membership, due);
    if (JSON.stringify(membership) === JSON.stringify(due.membership)) return;
    const detail = `At index ${commitIndex}, ${id} goes by ${describe(membership)}, not ${describe(due.membership)}`;
    this.#report('equal membership at equal index', detail);
  }
}

function describe(membership: Membership): string {
  const { members, voters, outgoingVoters } = membership;
  const outgoing = isJoint(membership) ? ` after ${outgoingVoters}` : '';
  return `${members.map(({ id }) => id)}, with the voters ${voters}${outgoing}`;
}
