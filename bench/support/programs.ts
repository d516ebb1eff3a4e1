// The programs of bench/processes/, which run as plain JavaScript, as a user's would.
import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bundle } from '../../scripts/bundle.ts';

/** The tasks of each program that does what it is asked. */
export interface TasksOf {
  client: import('../processes/client.ts').Tasks;
  compression: import('../processes/compression.ts').Tasks;
  coordination: import('../processes/coordination.ts').Tasks;
  engine: import('../processes/engine.ts').Tasks;
  'event-delay': import('../processes/event-delay.ts').Tasks;
  'group-host': import('../processes/group-host.ts').Tasks;
  overload: import('../processes/overload.ts').Tasks;
  reader: import('../processes/reader.ts').Tasks;
  storage: import('../processes/storage.ts').Tasks;
}

export type Program = keyof TasksOf | 'gossip-member' | 'leader-watcher';

const SOURCES = join(import.meta.dirname, '../processes');
/** Inside the package, so that the programs can import it by its name. */
const COMPILED = join(import.meta.dirname, '../.compiled');

let compiling: Promise<string> | undefined;

/** Gives the folder that holds `NAME.js` for each program. It is this run's own, and goes with it. */
export function compiledPrograms(): Promise<string> {
  compiling ??= compile();
  return compiling;
}

async function compile(): Promise<string> {
  mkdirSync(COMPILED, { recursive: true });
  const folder = mkdtempSync(join(COMPILED, 'run-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  await bundle(
    readdirSync(SOURCES).map((file) => join(SOURCES, file)),
    folder,
  );
  return folder;
}
