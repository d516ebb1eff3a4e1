import type { PlantedBug } from './planted-bug.ts';

const BUGS: readonly PlantedBug[] = [
  {
    name: 'a revoke is acknowledged before the other shards have deleted the keys',
    patches: [
      ['shard/store/home-shard.ts', 'await untilEnded().catch(unknown);', 'void untilEnded;'],
    ],
  },
  {
    name: 'a change of access is acknowledged before the other shards have it',
    patches: [['shard/store/home-shard.ts', 'ADDITIONS.has(request.action)', 'ADDITIONS']],
  },
  {
    name: 'a shard ends its copy of a lease by its own clock',
    patches: [
      ['kv/serving/lease-clock.ts', ' || isSubscriber(this.#context.shard)', ''],
      [
        'kv/commands/copies.ts',
        'access.changed();',
        "access.changed(); for (const { id } of update.leases) context.emit({ type: 'lease', id });",
      ],
    ],
  },
  {
    name: 'the end of a lease is not posted to the shards that use it',
    patches: [
      [
        'kv/commands/leases.ts',
        "subscriptions.removed('lease', lease.id, step.context.index);",
        '',
      ],
    ],
  },
  {
    name: 'a change to a role is not posted to the shards that have a copy',
    workload: 'permissions',
    patches: [
      [
        'kv/commands/access.ts',
        "step.state.subscriptions.changed('role', role.name, step.context.index);",
        '',
      ],
    ],
  },
  {
    name: 'a confirmation clears a record that has changed again since the update',
    patches: [['kv/commands/subscriptions.ts', 'if ((changed.get(name) ?? 0) <= index) ', '']],
  },
  {
    name: 'a snapshot of the home shard leaves out who has copies',
    patches: [
      ['kv/state/snapshot-decoder.ts', 'load(part.subscriptions, part.outboxes)', 'load([], [])'],
    ],
  },
];

/** Leases, locks and users in a sharded store. */
export const SUBSCRIPTION_BUGS: readonly PlantedBug[] = BUGS.map((bug) => ({
  ...bug,
  isSharded: true,
}));
