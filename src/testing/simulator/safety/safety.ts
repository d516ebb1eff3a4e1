import type { GroupId, NodeId } from '../../../protocol/ids.ts';
import type { Report } from '../../violation.ts';
import { Pledges } from './durability-claims.ts';
import { GroupSafety } from './group-safety.ts';

/** All that the checks remember of a run. It outlives every process. */
export class Safety {
  readonly #report: Report;
  readonly #groups = new Map<GroupId, GroupSafety>();
  readonly #pledges = new Map<NodeId, Map<GroupId, Pledges>>();

  constructor(report: Report) {
    this.#report = report;
  }

  of(group: GroupId): GroupSafety {
    const safety = this.#groups.get(group) ?? new GroupSafety(this.#reportFor(group));
    this.#groups.set(group, safety);
    return safety;
  }

  pledgesOf(id: NodeId, group: GroupId): Pledges {
    const ofNode = this.#pledges.get(id) ?? new Map<GroupId, Pledges>();
    const pledges = ofNode.get(group) ?? new Pledges(id, this.#reportFor(group));
    this.#pledges.set(id, ofNode.set(group, pledges));
    return pledges;
  }

  /** A node that has lost its data is held to none of its promises. Its peers must allow for that. */
  forget(id: NodeId): void {
    this.#pledges.delete(id);
  }

  #reportFor(group: GroupId): Report {
    return (rule, detail) =>
      this.#report(rule, group === 0 ? detail : `${detail} (group ${group})`);
  }
}
