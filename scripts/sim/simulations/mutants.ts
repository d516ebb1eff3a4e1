// Tests the tests: spoils raft/ and node/ in random small ways, and counts how many of those are noticed.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Command } from 'commander';
import { wholeNumber } from '../../../src/cli/input/flags.ts';
import { Dice } from '../../../src/testing/world/seeded-random.ts';
import { type Mutation, mutationsOf } from '../mutations.ts';
import { firstFailingSeed, ROOT, withCopy } from '../source-copy.ts';

const FOLDERS = ['src/raft', 'src/node'];
/** These run on simulated time. Tests of real processes would run the build, which is not spoilt. */
const CORE_TESTS = ['test/raft'];
const NODE_TESTS = ['test/node', 'test/shard/simulated', 'test/framework/raft-node'];
const VITEST = [
  join(ROOT, 'node_modules/vitest/vitest.mjs'),
  ...'run --bail=1 --pool=threads --no-isolate --maxWorkers=1 --exclude=**/copies.test.ts'.split(
    ' ',
  ),
  // A thread would run the build too.
  '--testNamePattern=^(?!.*on a worker thread)',
];
/** A mutant may loop for ever. */
const TEST_LIMIT_MS = 90_000;

interface Mutant extends Mutation {
  readonly path: string;
  readonly source: string;
}

interface Failure {
  readonly place: string;
  readonly report: string;
}

const flags = new Command('npm run sim -- mutants')
  .description('run random mutants of raft/ and node/ against their tests and a short simulation')
  .option('--count <count>', 'how many mutants', wholeNumber, 200)
  .option('--sample <seed>', 'picks the mutants', wholeNumber, 1)
  .option('--seeds <count>', 'how many seeds to simulate on each', wholeNumber, 40)
  .option('--only <numbers...>', 'only these mutants of the sample')
  .parse()
  .opts<{ count: number; sample: number; seeds: number; only?: string[] }>();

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

/** What the tests printed, if they fail. */
async function complaintOf(root: string, tests: readonly string[]): Promise<string | undefined> {
  const running = promisify(execFile)(process.execPath, [...VITEST, ...tests], {
    cwd: root,
    timeout: TEST_LIMIT_MS,
    killSignal: 'SIGKILL',
    maxBuffer: Number.POSITIVE_INFINITY,
  });
  const kill = (): boolean => running.child.kill('SIGKILL');
  // First, so that the tests end before their copy is removed.
  process.prependListener('exit', kill);
  try {
    await running;
    return undefined;
  } catch (error) {
    const { killed, stdout, stderr } = error as { killed: boolean; stdout: string; stderr: string };
    return killed ? `They did not end within ${TEST_LIMIT_MS} ms` : stdout + stderr;
  } finally {
    process.off('exit', kill);
  }
}

/** What fails on a copy, if anything does. The quickest checks come first. */
async function failureIn(root: string): Promise<Failure | undefined> {
  for (const tests of [CORE_TESTS, NODE_TESTS]) {
    const report = await complaintOf(root, tests);
    if (report !== undefined) return { place: `the tests in ${tests[0]}`, report };
  }
  const failing = await firstFailingSeed({
    root,
    seeds: flags.seeds,
    workers: 1,
    isSharded: false,
  });
  return failing?.failure && { place: `seed ${failing.seed}`, report: failing.failure.report };
}

function describe({ path, source, start, end, replacement }: Mutant): string {
  const short = (text: string): string => text.replace(/\s+/g, ' ').slice(0, 70);
  const line = source.slice(0, start).split('\n').length;
  return `${path}:${line}  ${short(source.slice(start, end))}  ->  ${short(replacement)}`;
}

const sample = new Dice(flags.sample).shuffled(FOLDERS.flatMap(mutantsIn)).slice(0, flags.count);
const waiting = [...sample.entries()].filter(([at]) => flags.only?.includes(`${at}`) ?? true);
const total = waiting.length;
let killed = 0;

async function tryMutantsIn(root: string): Promise<void> {
  const unspoilt = await failureIn(root);
  if (unspoilt)
    throw new Error(`With no mutant, there is a failure in ${unspoilt.place}:\n${unspoilt.report}`);
  for (let next = waiting.shift(); next; next = waiting.shift()) {
    const [at, mutant] = next;
    const { path, source, start, end, replacement } = mutant;
    writeFileSync(join(root, path), source.slice(0, start) + replacement + source.slice(end));
    const failure = await failureIn(root);
    writeFileSync(join(root, path), source);
    const line = `${String(at).padStart(3)}  ${describe(mutant)}`;
    console.log(failure ? `killed   ${line}  (${failure.place})` : `SURVIVED ${line}`);
    if (failure) killed++;
  }
}

await Promise.all(
  Array.from({ length: availableParallelism() }, () =>
    withCopy(tryMutantsIn, ['test', 'proto', 'vitest.config.ts']),
  ),
);
console.log(`${killed} of ${total} mutants were killed`);
