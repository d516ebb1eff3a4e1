import type { Client, Status } from '../../src/client/index.ts';
import { Violation } from '../../src/testing/violation.ts';

/** Asks the nodes how they stand, and checks the answers against each other. */
export class StatusMonitor {
  /** Of the latest term seen. */
  leader: number | undefined;
  readonly counts = new Map<string, number>();
  readonly #leaders = new Map<number, number>();
  readonly #states = new Map<number, string>();
  /** Each node's last answer. */
  readonly #statuses = new Map<number, Status>();
  readonly #note: (text: string) => void;
  #term = 0;

  constructor(note: (text: string) => void) {
    this.#note = note;
  }

  async ask(client: Client): Promise<void> {
    const status = await client.cluster.status();
    const { id, role, term, appliedIndex, revision, keyCount, alarms } = status;
    const state = `revision ${revision} and ${keyCount} keys`;
    // In a sharded store the index is that of the directory, and says nothing of the keys.
    const known = (status.groups.length === 0 && this.#states.get(appliedIndex)) || state;
    this.#states.set(appliedIndex, known);
    if (known !== state) {
      const detail = `At index ${appliedIndex}, ${id} has ${state}, and another node had ${known}`;
      throw new Violation('equal state at equal index', detail);
    }
    if (alarms.length > 0) {
      throw new Violation('equal state at equal index', `Hashes differ: ${JSON.stringify(alarms)}`);
    }
    if (role === 'leader') this.#sawLeader(id, term);
    this.#countSnapshots(status);
    this.#statuses.set(id, status);
  }

  /** A removed node learns of it from a member, so it cannot if it knows of none. */
  isRemovedUnaware(id: number): boolean {
    const members = this.#statuses.get(this.leader ?? 0)?.members.map((member) => member.id);
    const known = this.#statuses.get(id)?.members;
    if (!members || !known || members.includes(id)) return false;
    return !known.some((member) => members.includes(member.id));
  }

  #sawLeader(id: number, term: number): void {
    const known = this.#leaders.get(term) ?? id;
    if (known !== id)
      throw new Violation('one leader a term', `${known} and ${id} led term ${term}`);
    this.#leaders.set(term, id);
    this.counts.set('leaders seen', this.#leaders.size);
    if (term <= this.#term) return;
    [this.leader, this.#term] = [id, term];
    this.#note(`${id} leads term ${term}`);
  }

  /** A node counts from its start. */
  #countSnapshots({ id, snapshots, uptimeMs }: Status): void {
    const before = this.#statuses.get(id);
    for (const kind of ['taken', 'installed'] as const) {
      const counted = before && before.uptimeMs <= uptimeMs ? before.snapshots[kind] : 0;
      const name = `snapshots ${kind}`;
      this.counts.set(name, (this.counts.get(name) ?? 0) + Math.max(0, snapshots[kind] - counted));
    }
  }
}
