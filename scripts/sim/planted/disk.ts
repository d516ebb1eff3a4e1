import type { PlantedBug } from './planted-bug.ts';

/** Keys on disk, and their checkpoints. */
export const DISK_BUGS: readonly PlantedBug[] = [
  {
    name: 'a checkpoint is stored before its keys are flushed',
    patches: [['kv/disk/disk-keys.ts', 'await this.#buffer.flush();', '']],
  },
  {
    name: 'a start keeps the changes that came after its checkpoint',
    patches: [
      [
        'kv/disk/disk-keys.ts',
        "this.#moveHistory('end', end);",
        "this.#moveHistory('end', this.#log.end);",
      ],
    ],
  },
  {
    name: 'changes that a checkpoint needs are dropped',
    patches: [['kv/disk/holds.ts', 'this.#checkpoints.push(position);', '']],
  },
];
