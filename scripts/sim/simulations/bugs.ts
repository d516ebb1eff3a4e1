// Tests the simulator: plants one bug at a time in a copy of the source, and expects a seed to fail.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { wholeNumber } from '../../../src/cli/input/flags.ts';
import { PLANTED_BUGS, type PlantedBug } from '../planted-bugs.ts';
import { runSeeds, type SeedSummary } from '../pool.ts';
import { firstFailingSeed, withCopy } from '../source-copy.ts';

/** A patch that merely breaks the code fails these, which shows nothing about the checks. */
const NO_CATCH = ['every seed ends', 'no unexpected error'];

interface Flags {
  readonly seeds: number;
  readonly workers: number;
  readonly only?: readonly string[];
  readonly verbose?: boolean;
}

function plant({ name, patches }: PlantedBug, copy: string): void {
  for (const [file, text, replacement] of patches) {
    const path = join(copy, 'src', file);
    const parts = readFileSync(path, 'utf8').split(text);
    if (parts.length !== 2) {
      throw new Error(`Cannot plant "${name}": src/${file} has ${parts.length - 1} of: ${text}`);
    }
    writeFileSync(path, parts.join(replacement));
  }
}

/** A seed that fails anyway shows nothing about a bug. */
async function checkPasses(firstSeed: number, { workload }: PlantedBug): Promise<void> {
  const root = join(import.meta.dirname, '../../..');
  const finished = ({ failure }: SeedSummary): boolean => {
    if (failure) throw new Error(`With no bug planted:\n${failure.report}`);
    return true;
  };
  await runSeeds({ root, firstSeed, seeds: 1, workers: 1, isSharded: false, workload, finished });
}

const flags = new Command('npm run sim -- bugs')
  .description('plant classic bugs in a copy of the source, and see the simulator catch each')
  .option('--seeds <count>', 'how many seeds to try on each', wholeNumber, 2000)
  .option('--workers <count>', 'how many processes', wholeNumber, availableParallelism())
  .option('--only <words...>', 'only the bugs whose name has any of these')
  .option('--verbose', 'print the trace that caught each')
  .parse()
  .opts<Flags>();

const bugs = PLANTED_BUGS.filter(
  ({ name }) => flags.only?.some((words) => name.includes(words)) ?? true,
);
let caught = 0;
for (const bug of bugs) {
  const found = await withCopy((root) => {
    plant(bug, root);
    const { isSharded, workload } = bug;
    return firstFailingSeed({ ...flags, root, isSharded, workload }, NO_CATCH);
  });
  if (found) await checkPasses(found.seed, bug);
  const { seed, failure } = found ?? {};
  const isCaught = failure !== undefined;
  const outcome = failure
    ? `seed ${seed} broke "${failure.rule}"`
    : `no check failed in ${flags.seeds} seeds`;
  console.log(`${isCaught ? 'caught' : 'MISSED'}  ${bug.name}: ${outcome}`);
  if (failure && flags.verbose) console.log(`${failure.report}\n`);
  if (isCaught) caught++;
}
console.log(`${caught} of ${bugs.length} planted bugs were caught`);
process.exitCode = caught === bugs.length && caught > 0 ? 0 : 1;
