import type { PlantedBug } from './planted-bug.ts';

/** Mistakes that implementations of Raft have made. */
export const CLASSIC_BUGS: readonly PlantedBug[] = [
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
        '(entry) => !this.#matches(entry)',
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
    patches: [['node/reads/reads.ts', ' || index > this.#context.appliedIndex()', '']],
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
        'node/apply/request-table.ts',
        'const known = this.#clients.get(id.client);',
        'const known = undefined;',
      ],
    ],
  },
  {
    name: 'a write of unknown outcome is reported as refused',
    patches: [['client/calls/call.ts', 'unknown ? outcomeUnknown(reason) : reason', 'reason']],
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
  {
    name: 'the voters change in one step',
    patches: [
      ['raft/membership.ts', 'voters.join() === present.voters.join() ? [] : present.voters', '[]'],
    ],
  },
  {
    name: 'a joint membership needs only its new majority',
    patches: [
      ['raft/quorum.ts', 'if (outgoingVoters.length === 0) return value;', 'return value;'],
    ],
  },
  {
    name: 'a lease outlives a transfer of leadership',
    patches: [['raft/leader/leader.ts', 'if (this.#handover.hasInvited) return false;', '']],
  },
  {
    name: 'a wiped node counts at once',
    patches: [['node/membership/members.ts', 'return isKnown;', 'return true;']],
  },
  {
    name: 'a snapshot leaves out the request table',
    patches: [['node/apply/replica.ts', 'this.#newTable(table)', 'this.#newTable()']],
  },
  {
    name: 'a snapshot leaves the old membership in force',
    patches: [['raft/log.ts', 'this.#committedMembership = membership;', '']],
  },
  {
    name: 'a snapshot is renamed before it is flushed',
    patches: [
      [
        'storage/snapshots/frames.ts',
        'new Uint8Array());\n    await this.#file.flush();',
        'new Uint8Array());',
      ],
    ],
  },
  {
    name: 'a snapshot forgets who waits for a lock',
    patches: [
      [
        'kv/state/snapshot-encoder.ts',
        'claims: [...lock.claims.values()]',
        'claims: [...lock.claims.values()].slice(0, 1)',
      ],
    ],
  },
  {
    name: 'a watcher misses the events that a snapshot skips',
    patches: [
      [
        'kv/serving/watches.ts',
        'if (keys === this.#keys && revision === this.#revision) return;',
        'this.#keys = keys; if (keys) return;',
      ],
    ],
  },
  {
    name: 'a watcher is not told that it was overtaken by compaction',
    patches: [['kv/serving/watches.ts', 'from >= keys.compactRevision', 'true']],
  },
  {
    name: 'a holder trusts its session for longer than the cluster does',
    patches: [['client/coordination/session.ts', 'TRUSTED_SHARE = 0.9', 'TRUSTED_SHARE = 2']],
  },
  {
    name: 'an expiry ignores a renewal that came before it',
    patches: [
      [
        'kv/commands/leases.ts',
        'lease?.renewedIndex === renewedIndex ? lease : undefined',
        'lease',
      ],
    ],
  },
  {
    name: 'a replica is dropped before its removal is committed',
    isSharded: true,
    patches: [
      [
        'shard/replicas.ts',
        "replica.stage === 'gone'",
        "replica.stage === 'gone' || replica.stage === 'leaving'",
      ],
    ],
  },
  {
    name: 'a replica that has come back votes with an empty log',
    isSharded: true,
    patches: [['raft/context.ts', 'this.log.last.index < this.#abstainsBelowIndex', 'false']],
  },
  {
    name: 'a rewrite leaves out the last entry of a record',
    isSharded: true,
    patches: [
      [
        'storage/wal/rewriter.ts',
        'index <= span.lastIndex',
        '(index < span.lastIndex || index === span.firstIndex)',
      ],
    ],
  },
];
