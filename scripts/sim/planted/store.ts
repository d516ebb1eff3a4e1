import type { PlantedBug } from './planted-bug.ts';

/** Long commands, frozen views and the reuse of memory. */
export const STORE_BUGS: readonly PlantedBug[] = [
  {
    name: 'a read sees a command that has paused',
    workload: 'ranges',
    patches: [['kv/store.ts', 'this.isMidCommand = true;', '']],
  },
  {
    name: 'a frozen view does not keep the values that were replaced after it',
    patches: [['kv/packed/reclaimer.ts', 'replacedAt >= pin.since', 'replacedAt === pin.since']],
  },
  {
    name: 'a read of the past leaves out the keys that were deleted since',
    patches: [['kv/packed/view.ts', 'const dead = this.#isPast ?', 'const dead = false ?']],
  },
  {
    name: 'the history ages by the time since its node started',
    patches: [['kv/serving/history-timer.ts', ' - this.#since.atMs', '']],
  },
  {
    name: 'a range is taken to be quiet between two polls',
    patches: [
      ['kv/serving/watches.ts', 'noteChange(watched, keys.revision, keys.compactRevision);', ''],
    ],
  },
  {
    name: 'what a user may do is remembered past a change of its roles',
    workload: 'permissions',
    patches: [['kv/state/access.ts', 'changes++;\n    this.#forgetGranted();', 'changes++;']],
  },
];
