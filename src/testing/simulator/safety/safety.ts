import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import type { Report } from '../../violation.ts';
import { DurabilityClaims } from './durability-claims.ts';
import { GroupSafety } from './group-safety.ts';

/** All that the checks remember of a run. It outlives every process. */
export class Safety {
  /** Raft promises nothing once an operator has begun a second history, or run one member twice. */
  isSuspended = false;
  readonly #report: Report;
  readonly #groups = new Map<GroupId, GroupSafety>();
  readonly #claims = new Map<NodeId, Map<GroupId, DurabilityClaims>>();

  constructor(report: Report) {
    this.#report = (rule, detail): void => {
      if (!this.isSuspended) report(rule, detail);
    };
  }

  of(group: GroupId): GroupSafety {
    const safety = this.#groups.get(group) ?? new GroupSafety(this.reportFor(group));
    this.#groups.set(group, safety);
    return safety;
  }

  claimsOf(id: NodeId, group: GroupId): DurabilityClaims {
    const ofNode = this.#claims.get(id) ?? new Map<GroupId, DurabilityClaims>();
    const claims = ofNode.get(group) ?? new DurabilityClaims(id, this.reportFor(group));
    this.#claims.set(id, ofNode.set(group, claims));
    return claims;
  }

  /** A node that has lost its data is held to none of its promises. Its peers must allow for that. */
  forget(id: NodeId): void {
    this.#claims.delete(id);
  }

  reportFor(group: GroupId): Report {
    return (rule, detail) =>
      this.#report(rule, group === 0 ? detail : `${detail} (group ${group})`);
  }
}
