// The programs in bench/processes/, compiled ahead. A process that compiled TypeScript as it ran
// would be charged for the compiler's memory and its time to start.
import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { build } from 'vite';

const PROGRAMS = ['worker', 'operations-node'] as const;
const ROOT = join(import.meta.dirname, '../..');
/** Inside the package, so that the programs can import it by its name. */
const FOLDER = join(ROOT, 'bench/compiled');

await build({
  root: ROOT,
  configFile: false,
  logLevel: 'error',
  build: {
    ssr: true,
    outDir: FOLDER,
    rolldownOptions: {
      input: PROGRAMS.map((name) => join(ROOT, `bench/processes/${name}.ts`)),
      external: [/^keelson/],
    },
  },
});

export function forkProgram(name: (typeof PROGRAMS)[number]): ChildProcess {
  return fork(join(FOLDER, `${name}.js`), { execArgv: [] });
}
