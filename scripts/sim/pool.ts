import { type ChildProcess, fork } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SHARDED_SEED_STEP } from '../../src/testing/simulator/subjects/sharded-subject.ts';
import { bundle } from '../bundle.ts';
import { withFolder } from './temporary-folder.ts';

/** A seed takes a fraction of a second. One that takes this long is in an endless loop. */
const SEED_LIMIT_MS = 120_000;

export interface SeedSummary {
  readonly seed: number;
  readonly paths: readonly (readonly [path: string, count: number])[];
  readonly failure: { readonly rule: string; readonly report: string } | undefined;
}

export interface PoolSetup {
  /** The copy of the project whose simulator is run. */
  readonly root: string;
  readonly firstSeed: number;
  readonly seeds: number;
  readonly workers: number;
  /** Passes over the seeds that do not run a sharded store. */
  readonly isSharded: boolean | undefined;
  /** Every seed runs this one alone. */
  readonly workload?: string | undefined;
  /** Returns whether to go on. */
  finished(summary: SeedSummary): boolean;
}

/** Runs a range of seeds in worker processes. */
export function runSeeds(setup: PoolSetup): Promise<void> {
  // There the worker finds the dependencies.
  return withFolder(join(setup.root, 'node_modules/.simulator-'), async (folder) => {
    await bundle([join(setup.root, 'scripts/sim/worker.ts')], folder);
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    await runPool(setup, join(folder, 'worker.js'));
  });
}

async function runPool(setup: PoolSetup, program: string): Promise<void> {
  const { firstSeed, seeds, workers } = setup;
  const step = setup.isSharded ? SHARDED_SEED_STEP : 1;
  let begun = 0;
  let goesOn = true;
  const work = async (): Promise<void> => {
    let worker: ChildProcess | undefined;
    while (goesOn && begun < seeds) {
      if (!worker?.connected) worker = startWorker(program, setup.workload);
      const seed = (Math.ceil(firstSeed / step) + begun++) * step;
      if (!setup.finished(await ask(worker, seed))) goesOn = false;
    }
    worker?.kill();
  };
  await Promise.all(Array.from({ length: workers }, work));
}

function startWorker(program: string, workload: string | undefined): ChildProcess {
  // Nearly all that a seed allocates dies young, so a larger nursery saves most collections.
  return fork(program, workload ? [workload] : [], { execArgv: ['--max-semi-space-size=64'] });
}

function ask(worker: ChildProcess, seed: number): Promise<SeedSummary> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => worker.kill('SIGKILL'), SEED_LIMIT_MS);
    const finish = (summary: SeedSummary): void => {
      clearTimeout(timer);
      worker.off('message', finish).off('close', died);
      resolve(summary);
    };
    const died = (): void => {
      const report = `Seed ${seed} crashed its process, or ran for ${SEED_LIMIT_MS} ms`;
      finish({ seed, paths: [], failure: { rule: 'every seed ends', report } });
    };
    worker.on('message', finish).on('close', died).send(seed);
  });
}
