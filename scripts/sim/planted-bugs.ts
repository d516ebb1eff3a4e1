/** A mistake that Raft implementations have made, as changes to a copy of the source. */
export interface PlantedBug {
  readonly name: string;
  /** It can show only in a sharded store. */
  readonly isSharded?: boolean;
  /** Each text must occur exactly once in its file under src/. */
  readonly patches: readonly (readonly [file: string, text: string, replacement: string])[];
}

export const PLANTED_BUGS: readonly PlantedBug[] = [
  {
    name: 'a vote is not persisted',
    patches: [
      [
        'node/driver.ts',
        '.save(this.#context.group, effect.state)',
        '.save(this.#context.group, { ...effect.state, votedFor: undefined })',
      ],
    ],
  },
  {
    name: 'a vote is sent before it is flushed',
    patches: [
      ['raft/outbox.ts', 'if (this.isHardStateSaved) this.#effects', 'if (true) this.#effects'],
    ],
  },
  {
    name: 'a node votes twice in a term',
    patches: [
      ['raft/voting.ts', '(votedFor === undefined || votedFor === from)', 'true'],
      ['raft/context.ts', 'invariant(this.votedFor === undefined,', 'invariant(true,'],
    ],
  },
  {
    name: 'a vote goes to the longer log, whatever its term',
    patches: [['raft/log.ts', ': last.term > this.last.term', ': last.index >= this.last.index']],
  },
  {
    name: "an older term's entry is committed by counting",
    patches: [['raft/leader/commitment.ts', 'if (index < this.#firstIndexOfTerm) return;', '']],
  },
  {
    name: 'a follower acknowledges before the flush',
    patches: [
      [
        'raft/leader-link.ts',
        'Math.min(this.#matchIndex, writes.flushedIndex)',
        'this.#matchIndex',
      ],
    ],
  },
  {
    name: 'the leader counts its own copy before the flush',
    patches: [
      [
        'raft/leader/replication.ts',
        'this.#context.writes.flushedIndex',
        'this.#context.log.last.index',
      ],
    ],
  },
  {
    name: 'a follower commits entries that it has not matched',
    patches: [
      [
        'raft/leader-link.ts',
        'Math.min(commit.index, this.#matchIndex)',
        'Math.min(commit.index, this.#context.log.last.index)',
      ],
    ],
  },
  {
    name: 'a late copy of an append cuts off newer entries',
    patches: [
      [
        'raft/leader-link.ts',
        '(entry) => !log.matches(entry)',
        '(entry) => entry.index > log.commitIndex',
      ],
    ],
  },
  {
    name: 'a read has no quorum round',
    patches: [['raft/leader/reads.ts', 'this.#heartbeats.confirmedRound', 'Infinity']],
  },
  {
    name: 'a new leader reads before it commits in its term',
    patches: [
      [
        'raft/leader/leader.ts',
        'if (this.#commitment.hasCommittedInTerm) this.#reads',
        'this.#reads',
      ],
    ],
  },
  {
    name: 'a read does not wait for its index to be applied',
    patches: [['node/reads.ts', ' || index > this.#context.appliedIndex()', '']],
  },
  {
    name: 'a lease is kept after a pause',
    patches: [
      [
        'raft/leader/leader.ts',
        '&& nowMs < this.#heartbeats.leaseEndMs',
        '&& this.#context.nowMs < this.#heartbeats.leaseEndMs',
      ],
    ],
  },
  {
    name: 'there is no deduplication',
    patches: [
      [
        'node/request-table.ts',
        'const known = this.#clients.get(id.client);',
        'const known = undefined;',
      ],
    ],
  },
  {
    name: 'a write of unknown outcome is reported as refused',
    patches: [['client/call.ts', 'unknown ? outcomeUnknown(reason) : reason', 'reason']],
  },
  {
    name: 'a directory is not flushed',
    patches: [['storage/whole-file.ts', 'await files.flushDirectory(dirname(path));', '']],
  },
  {
    name: 'a failed flush is tried again',
    patches: [
      [
        'storage/wal/segment-writer.ts',
        'await this.#file.flush();',
        'await this.#file.flush().catch(() => this.#file.flush());',
      ],
    ],
  },
  {
    name: 'a record is believed without its checksum',
    patches: [['storage/wal/records.ts', ' || data.readUInt32LE(12) !== crc32(body)', '']],
  },
];
