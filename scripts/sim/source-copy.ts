// A temporary copy of the project, whose source can be spoilt and then simulated.
import { cpSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type PoolSetup, runSeeds, type SeedSummary } from './pool.ts';
import { withFolder } from './temporary-folder.ts';

export const ROOT: string = join(import.meta.dirname, '../..');
const COPIED = ['src', 'scripts/sim', 'package.json', 'tsconfig.json'];

export function withCopy<Value>(
  work: (copy: string) => Promise<Value>,
  morePaths: readonly string[] = [],
): Promise<Value> {
  return withFolder(join(tmpdir(), 'keelson-copy-'), (copy) => {
    for (const path of [...COPIED, ...morePaths])
      cpSync(join(ROOT, path), join(copy, path), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');
    return work(copy);
  });
}

/** Runs seeds from 1 until one fails, by a rule that is not among `passedOver`. */
export async function firstFailingSeed(
  setup: Omit<PoolSetup, 'firstSeed' | 'finished'>,
  passedOver: readonly string[] = [],
): Promise<SeedSummary | undefined> {
  let first: SeedSummary | undefined;
  const finished = (summary: SeedSummary): boolean => {
    const counts = summary.failure && !passedOver.includes(summary.failure.rule);
    if (counts && summary.seed < (first?.seed ?? Number.POSITIVE_INFINITY)) first = summary;
    return !first;
  };
  await runSeeds({ ...setup, firstSeed: 1, finished });
  return first;
}
