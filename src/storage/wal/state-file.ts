import { join } from 'node:path';
import type { KeelsonError } from '../../base/errors.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { type HardState, NO_HARD_STATE } from '../../raft/entry.ts';
import { GroupCommit } from '../group-commit.ts';
import type { HardStateStore } from '../storage-engine.ts';
import { Document } from '../whole-file.ts';
import { StateCopies } from './state-copies.ts';

export const STATE_FILE = 'state';
const VERSION = 1;

/** A place in the log, all before which has been flushed. */
export interface Reach {
  readonly segment: number;
  readonly bytes: number;
}

interface Content {
  readonly clusterId: string;
  readonly reached: Reach;
  /** A vote for 0 is no vote. */
  readonly groups: readonly (readonly [group: GroupId, term: number, votedFor: number])[];
}

/** Each group's term and vote, apart from the log, so that damage to the log does not lose them. */
export class StateFile implements HardStateStore {
  /** Without it, a last segment that was lost or cut short would go unnoticed. */
  reached: Reach = { segment: 0, bytes: 0 };
  /** Where it is false, a power failure can undo the rename of the file, and so copies are kept. */
  canFlushDirectory = true;
  #clusterId: string;
  readonly #copies: StateCopies<Content['groups']>;
  readonly #document: Document<Content>;
  readonly #states = new Map<GroupId, HardState>();
  readonly #commit = new GroupCommit(() => this.#write());

  constructor(files: FileSystem, directory: string, clusterId: string) {
    this.#clusterId = clusterId;
    this.#copies = new StateCopies(files, directory);
    this.#document = new Document(files, join(directory, STATE_FILE), 'state', VERSION);
  }

  get clusterId(): string {
    return this.#clusterId;
  }

  get failure(): KeelsonError | undefined {
    return this.#commit.failure;
  }

  get hasCopies(): boolean {
    return this.#copies.areInUse;
  }

  async read(): Promise<void> {
    const { clusterId, reached, groups } = await this.#document.read();
    this.#clusterId = clusterId;
    this.reached = reached;
    for (const [group, term, vote] of groups) {
      this.#states.set(group, { term, votedFor: vote === 0 ? undefined : vote });
    }
  }

  /**
   * Call it after `read`. Either may be the later: a release that knows no copies may have run
   * since. A term only rises, and a vote is cast once in it, so the later of two states is plain.
   */
  async readCopies(names: readonly string[]): Promise<void> {
    for (const [group, term, vote] of (await this.#copies.read(names)) ?? []) {
      const known = this.load(group);
      if (term > known.term || (term === known.term && known.votedFor === undefined))
        this.#states.set(group, { term, votedFor: vote === 0 ? undefined : vote });
    }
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

  async #write(): Promise<void> {
    const content: Content = {
      clusterId: this.#clusterId,
      reached: this.reached,
      groups: [...this.#states].map(([group, { term, votedFor }]) => [group, term, votedFor ?? 0]),
    };
    if (!this.canFlushDirectory || this.hasCopies) await this.#copies.write(content.groups);
    await this.#document.write(content);
  }
}
