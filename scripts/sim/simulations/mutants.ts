// Tests the tests: spoils raft/ and node/ in random small ways, and counts how many of those are noticed.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { wholeNumber } from '../../../src/cli/input/flags.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';
import { type Mutation, mutationsOf } from '../mutations.ts';
import { firstFailingSeed, ROOT, withCopy } from '../source-copy.ts';

const FOLDERS = ['src/raft', 'src/node'];
/** The quickest first. Those of real processes would run the build, which is not spoilt. */
const TESTS = [['test/raft'], ['test/node', 'test/shard/simulated', 'test/framework/raft-node']];
const REAL_PROCESSES = '**/copies.test.ts';
/** A mutant may loop for ever. */
const TEST_LIMIT_MS = 180_000;

interface Mutant extends Mutation {
  readonly path: string;
  readonly source: string;
}

const flags = new Command('npm run sim -- mutants')
  .description('run random mutants of raft/ and node/ against their tests and a short simulation')
  .option('--count <count>', 'how many mutants', wholeNumber, 200)
  .option('--sample <seed>', 'picks the mutants', wholeNumber, 1)
  .option('--seeds <count>', 'how many seeds to simulate on each', wholeNumber, 40)
  .parse()
  .opts<{ count: number; sample: number; seeds: number }>();

function mutantsIn(folder: string): Mutant[] {
  const names = readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' });
  return names
    .filter((name) => name.endsWith('.ts'))
    .sort()
    .flatMap((name) => {
      const path = join(folder, name);
      const source = readFileSync(join(ROOT, path), 'utf8');
      return mutationsOf(path, source).map((mutation) => ({ ...mutation, path, source }));
    });
}

/** What fails on a copy, if anything does. */
async function failureIn(root: string): Promise<string | undefined> {
  const seeds = { root, seeds: flags.seeds, workers: availableParallelism(), isSharded: false };
  const vitest = join(ROOT, 'node_modules/vitest/vitest.mjs');
  for (const [at, tests] of TESTS.entries()) {
    const args = [
      vitest,
      'run',
      '--bail=1',
      '--pool=threads',
      `--exclude=${REAL_PROCESSES}`,
      ...tests,
    ];
    const options = {
      cwd: root,
      stdio: 'ignore',
      timeout: TEST_LIMIT_MS,
      killSignal: 'SIGKILL',
    } as const;
    if (spawnSync(process.execPath, args, options).status !== 0) return `the tests in ${tests[0]}`;
    const failing = at === 0 ? await firstFailingSeed(seeds) : undefined;
    if (failing) return `seed ${failing.seed}`;
  }
  return undefined;
}

function describe({ path, source, start, end, replacement }: Mutant): string {
  const short = (text: string): string => text.replace(/\s+/g, ' ').slice(0, 70);
  const line = source.slice(0, start).split('\n').length;
  return `${path}:${line}  ${short(source.slice(start, end))}  ->  ${short(replacement)}`;
}

await withCopy(
  async (root) => {
    const unspoilt = await failureIn(root);
    if (unspoilt) throw new Error(`With no mutant, there is a failure in ${unspoilt}`);
    const mutants = new Dice(flags.sample)
      .shuffled(FOLDERS.flatMap(mutantsIn))
      .slice(0, flags.count);
    let killed = 0;
    for (const mutant of mutants) {
      const { path, source, start, end, replacement } = mutant;
      writeFileSync(join(root, path), source.slice(0, start) + replacement + source.slice(end));
      const failure = await failureIn(root);
      writeFileSync(join(root, path), source);
      console.log(
        failure ? `killed    ${describe(mutant)}  (${failure})` : `SURVIVED  ${describe(mutant)}`,
      );
      if (failure) killed++;
    }
    console.log(`${killed} of ${mutants.length} mutants were killed`);
  },
  ['test', 'proto', 'vitest.config.ts'],
);
