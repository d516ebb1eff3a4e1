import type { PlantedBug } from './planted-bug.ts';

/** Windows of one message, restarts that forget, state that is derived, and stalls that break no rule of safety. */
export const SUBTLE_BUGS: readonly PlantedBug[] = [
  {
    name: 'a leader that cannot commit stays',
    patches: [['raft/leader/leader.ts', 'return stalls > 0 ?', 'return false ?']],
  },
  {
    name: 'a shard is handed to a slow heir again and again',
    isSharded: true,
    patches: [
      ['node/membership/decisions.ts', 'if (inputs.keepsUp(to))', 'if (true)'],
      ['shard/placement/mover.ts', 'this.#pauses.get(group)?.untilMs ?? 0', '0'],
    ],
  },
  {
    name: 'a shard sleeps on what a wiped replica once held',
    isSharded: true,
    patches: [['node/quiescence/quiescence.ts', ' && answeredMs > this.#quietSinceMs', '']],
  },
  {
    name: 'a leader with no writes of its own never finds out that it cannot commit',
    workload: 'registers',
    patches: [['raft/leader/leader.ts', 'if (reply.awaitsWrites &&', 'if (false &&']],
  },
  {
    name: 'a replica is promoted while it abstains',
    isSharded: true,
    patches: [['node/membership/change-queue.ts', 'sinceIndex ?? commitIndex', 'commitIndex']],
  },
  {
    name: 'a restart shortens a promise',
    patches: [['node/group-context.ts', 'host.identity.promisedUntilMs', '0']],
  },
  {
    name: 'a wrong clock keeps new clients out',
    isSharded: true,
    patches: [
      ['node/hybrid-clock.ts', 'Math.max(this.#offsetMs, timeMs', 'Math.max(-Infinity, timeMs'],
    ],
  },
  {
    name: 'a promise ends with the connection to the leader',
    patches: [
      [
        'raft/election-timer.ts',
        'this.#stickyUntilMs = 0;',
        'this.#stickyUntilMs = this.#promisedUntilMs = 0;',
      ],
    ],
  },
  {
    name: 'a snapshot drops a log tail that matches it',
    patches: [['raft/raft.ts', '!isForeign && this.#context.log.matches(position)', 'false']],
  },
  {
    name: 'the clocks of leases are not rebuilt after a snapshot',
    patches: [['kv/store-service.ts', 'this.#leases.reviewAll();', '']],
  },
  {
    name: 'a restarted node trusts its stored directory of groups',
    isSharded: true,
    patches: [
      [
        'shard/replicas.ts',
        'succeeds(this.#registry.refresh())',
        'this.#registry.node.isConnected',
      ],
    ],
  },
  {
    name: 'a restarted node resumes a replica by the record of an earlier stay',
    isSharded: true,
    patches: [
      ['shard/resumption.ts', '!ended.has(id)', 'true'],
      ['shard/resumption.ts', 'storage.log(record.id).lastIndex() > 0', 'true'],
    ],
  },
  {
    name: 'a snapshot of the directory leaves the metadata as it was',
    patches: [['shard/directory/directory.ts', 'this.metadata = new MetadataMap(metadata);', '']],
  },
  {
    name: 'metadata is read without asking a leader',
    patches: [
      ['framework/group-host/metadata.ts', 'if (!group.canRead(', 'if (false && !group.canRead('],
    ],
  },
  {
    name: 'a read rides on a round that began before it arrived',
    patches: [
      ['raft/leader/reads.ts', 'this.#heartbeats.broadcast()', 'this.#heartbeats.roundUnderWay()'],
      [
        'raft/leader/heartbeats.ts',
        '  broadcastIfDue()',
        '  roundUnderWay() { return this.confirmedRound < this.#round ? this.#round : this.broadcast(); }\n  broadcastIfDue()',
      ],
    ],
  },
  {
    name: "a leader's lease rests on the promise of any one follower",
    patches: [
      [
        'raft/leader/heartbeats.ts',
        "LEASE_SHARE;\n    this.#leaseEndMs = this.#reachedByQuorum('leaseEndMs');",
        'LEASE_SHARE; this.#leaseEndMs = Math.max(this.#leaseEndMs, contact.leaseEndMs);',
      ],
    ],
  },
  {
    name: 'a fence holds for any later grant too',
    workload: 'locks',
    patches: [
      [
        'client/coordination/fence.ts',
        '{ key, createRevision },',
        '{ key, createRevision: { above: createRevision - 1 } },',
      ],
    ],
  },
  {
    name: 'a lease is counted from the reply',
    patches: [
      ['raft/leader/heartbeats.ts', 'sentAtMs + promiseMs', 'this.#context.nowMs + promiseMs'],
    ],
  },
];
