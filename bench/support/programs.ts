import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { bundle } from '../../scripts/bundle.ts';

const PROGRAMS = ['worker', 'operations-node'] as const;
/** Inside the package, so that the programs can import it by its name. */
const FOLDER = join(import.meta.dirname, '../.compiled');

await bundle(
  PROGRAMS.map((name) => join(import.meta.dirname, `../processes/${name}.ts`)),
  FOLDER,
);

/** Starts a program of bench/processes/ as plain JavaScript, as a user's would be. */
export function forkProgram(name: (typeof PROGRAMS)[number]): ChildProcess {
  return fork(join(FOLDER, `${name}.js`), { execArgv: [] });
}
