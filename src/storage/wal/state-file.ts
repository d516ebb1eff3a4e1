import { join } from 'node:path';
import type { FileSystem } from '../../platform/files.ts';
import { type GroupId, type HardState, NO_HARD_STATE } from '../../raft/entry.ts';
import { GroupCommit } from '../group-commit.ts';
import type { HardStateStore } from '../storage-engine.ts';
import { Document } from '../whole-file.ts';

export const STATE_FILE = 'state';
const VERSION = 1;

interface Content {
  readonly clusterId: string;
  readonly lastSegment: number;
  readonly groups: readonly ({ readonly group: GroupId } & HardState)[];
}

/** Each group's term and vote, apart from the log, so that damage to the log does not lose them. */
export class StateFile implements HardStateStore {
  /** The log reaches at least this segment. Without it, a lost last file would go unnoticed. */
  lastSegment = 0;
  #clusterId: string;
  readonly #document: Document<Content>;
  readonly #states = new Map<GroupId, HardState>();
  readonly #commit = new GroupCommit(() =>
    this.#document.write({
      clusterId: this.#clusterId,
      lastSegment: this.lastSegment,
      groups: [...this.#states].map(([group, state]) => ({ group, ...state })),
    }),
  );

  constructor(files: FileSystem, directory: string, clusterId: string) {
    this.#clusterId = clusterId;
    this.#document = new Document(files, join(directory, STATE_FILE), 'state', VERSION);
  }

  get clusterId(): string {
    return this.#clusterId;
  }

  async read(): Promise<void> {
    const { clusterId, lastSegment, groups } = await this.#document.read();
    this.#clusterId = clusterId;
    this.lastSegment = lastSegment;
    for (const { group, term, votedFor } of groups) this.#states.set(group, { term, votedFor });
  }

  write(): Promise<void> {
    return this.#commit.request();
  }

  settled(): Promise<void> {
    return this.#commit.settled();
  }

  load(group: GroupId): HardState {
    return this.#states.get(group) ?? NO_HARD_STATE;
  }

  remove(group: GroupId): Promise<void> {
    this.#states.delete(group);
    return this.write();
  }

  save(group: GroupId, state: HardState): Promise<void> {
    this.#states.set(group, state);
    return this.write();
  }
}
