import type { Client } from '../../src/client/index.ts';
import { Violation } from '../../src/testing/violation.ts';

/** Asks the nodes how they stand, and checks the answers against each other. */
export class Lookout {
  /** Of the latest term seen. */
  leader: number | undefined;
  readonly #leaders = new Map<number, number>();
  readonly #states = new Map<number, string>();
  readonly #note: (text: string) => void;
  #term = 0;

  constructor(note: (text: string) => void) {
    this.#note = note;
  }

  get elections(): number {
    return this.#leaders.size;
  }

  async ask(client: Client): Promise<void> {
    const { id, role, term, appliedIndex, revision, keyCount } = await client.cluster.status();
    const state = `revision ${revision} and ${keyCount} keys`;
    const known = this.#states.get(appliedIndex) ?? state;
    this.#states.set(appliedIndex, known);
    if (known !== state) {
      const detail = `At index ${appliedIndex}, ${id} has ${state}, and another node had ${known}`;
      throw new Violation('equal state at equal index', detail);
    }
    if (role === 'leader') this.#sawLeader(id, term);
  }

  #sawLeader(id: number, term: number): void {
    const known = this.#leaders.get(term) ?? id;
    if (known !== id)
      throw new Violation('one leader a term', `${known} and ${id} led term ${term}`);
    this.#leaders.set(term, id);
    if (term <= this.#term) return;
    [this.leader, this.#term] = [id, term];
    this.#note(`${id} leads term ${term}`);
  }
}
