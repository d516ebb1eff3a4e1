// A temporary copy of the project, whose source can be spoilt and then simulated.
import { cpSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { type PoolSetup, runSeeds, type SeedSummary } from './pool.ts';

export const ROOT: string = join(import.meta.dirname, '../..');
const COPIED = ['src', 'scripts/sim', 'package.json', 'tsconfig.json'];

// By default, a signal ends the process without its `exit` event.
for (const signal of ['SIGINT', 'SIGTERM'] as const)
  process.once(signal, () => process.exit(128 + constants.signals[signal]));

/** The copy is removed when the work ends, or the process does. */
export async function withCopy<Value>(
  work: (copy: string) => Promise<Value>,
  morePaths: readonly string[] = [],
): Promise<Value> {
  const copy = mkdtempSync(join(tmpdir(), 'keelson-copy-'));
  const remove = (): void => rmSync(copy, { recursive: true, maxRetries: 3 });
  process.on('exit', remove);
  try {
    for (const path of [...COPIED, ...morePaths])
      cpSync(join(ROOT, path), join(copy, path), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'), 'junction');
    return await work(copy);
  } finally {
    process.off('exit', remove);
    remove();
  }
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
