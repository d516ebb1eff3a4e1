import type { PlantedBug } from './planted-bug.ts';

const BUGS: readonly PlantedBug[] = [
  {
    name: 'a backup takes what a replica has applied, without asking its leader',
    patches: [
      ['node/snapshots/on-demand.ts', 'if (fingerprint === 0 && !allowsStale)', 'if (false)'],
    ],
  },
  {
    name: 'a backup saves the home shard first',
    patches: [['shard/remote-snapshots.ts', '.sort((a, b) => b - a)', '.sort((a, b) => a - b)']],
  },
  {
    name: 'a backup goes on in the middle of another snapshot when it loses one',
    patches: [
      [
        'node/backups/backup-stream.ts',
        'this.#transfer ??= { snapshot, offset: 0,',
        'this.#transfer ??= { snapshot, offset: Math.min(this.offset - this.#saved.bytes - 16, snapshot.totalBytes - 1),',
      ],
    ],
  },
  {
    name: "resharding goes on from the home shard's revision",
    patches: [
      [
        'admin/reshard.ts',
        'highest(stores, ({ store }) => store.keys.revision)',
        'home.keys.revision',
      ],
    ],
  },
  {
    name: 'resharding gives a shard keys without their leases',
    patches: [['admin/reshard.ts', 'this.#used.leases.add(entry.lease);', '']],
  },
  {
    name: "a restore's own commands are taken for late retries by a shard",
    patches: [['node/apply/request-table.ts', ' && id.sinceIndex !== NEVER_RETRIED', '']],
  },
  {
    name: "a recovery keeps a shard's worst copy",
    patches: [
      [
        'admin/recovery-plan.ts',
        'b.term - a.term || b.index - a.index',
        'a.group > 0 ? a.index - b.index : b.index - a.index',
      ],
    ],
  },
  {
    name: 'a recovery takes any survivor for a majority',
    patches: [['admin/recovery-plan.ts', '>= majorityOf(voters.length)', '>= 0']],
  },
];

/** Backups, restores and recoveries of a sharded store. */
export const BACKUP_BUGS: readonly PlantedBug[] = BUGS.map((bug) => ({ ...bug, isSharded: true }));
