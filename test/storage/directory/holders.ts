import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { launch, ROOT } from '../../support/processes.ts';
import { scratchDirectory } from '../../support/scratch.ts';

/** Holds a directory, and appends each line that it is sent. If it is refused, a line has it try again. */
const PROGRAM = `
  import { createInterface } from 'node:readline';
  import { openStorage } from './dist/storage/index.js';
  const tell = (_, message) => console.error(message);
  const logger = { debug: tell, info: tell, warn: tell, error: tell };
  const options = { ...JSON.parse(process.argv[2]), logger };
  const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  const refused = (error) => console.log('refused ' + error.code);
  let storage;
  while (!(storage = await openStorage(process.argv[1], options).catch(refused)))
    if ((await lines.next()).done) process.exit();
  const log = storage.log(0);
  const held = await log.range(1, Infinity, Infinity);
  console.log('holds ' + JSON.stringify(held.map(({ data }) => String(Buffer.from(data)))));
  for await (const line of lines) {
    try {
      const index = log.lastIndex() + 1;
      log.append([{ index, term: 1, kind: 'command', timeMs: 0, data: Buffer.from(line) }]);
      await Promise.all([log.flush(), line === 'vote' && storage.hardState.save(0, { term: 1, votedFor: 1 })]);
      console.log(line + ' stored');
    } catch (error) {
      console.log(line + ' failed: ' + error.message);
    }
  }
  await storage.close();`;

export const REFUSED = 'refused DIRECTORY_IN_USE';
export const WAITING = 'waiting to see whether';

/** A system on which the ten seconds of a takeover pass in a fifth of one. */
export const HURRIED = { clockRate: 50 };
/** One of several machines that share a volume. */
export const host = (name, more = {}) => ({ host: name, isShared: true, ...more });

/** On Linux it is in memory, so it is quick, and local as the temporary directory may not be. */
export async function localDirectory() {
  if (process.platform !== 'linux') return scratchDirectory();
  const path = await mkdtemp('/dev/shm/keelson-');
  onTestFinished(() => rm(path, { recursive: true, force: true }));
  return path;
}

/** A process that opens `directory` on the kind of machine that `system` describes. */
export async function contender(directory, system = {}, options = {}, prefix = []) {
  const preload = join(import.meta.dirname, 'other-system.mjs');
  const [command, ...args] = [
    ...[...prefix, process.execPath, '--import', preload, '--input-type=module', '-e', PROGRAM],
    ...[directory, JSON.stringify(options)],
  ];
  const env = { ...process.env, OTHER_SYSTEM: JSON.stringify(system) };
  const child = launch(command, args, { cwd: ROOT, env, stdio: 'pipe' });
  const lineAfter = async (start) => {
    const find = () =>
      child.stdout
        .split('\n')
        .slice(0, -1)
        .find((line) => line.startsWith(start));
    await expect.poll(() => find() ?? `nothing but: ${child.stderr}`).not.toMatch(/^nothing but/);
    return find();
  };
  return Object.assign(child, {
    outcome: await lineAfter(''),
    signal: (name) => process.kill(child.pid, name),
    outcomeOf: async (line) => (await lineAfter(`${line} `)).slice(line.length + 1),
    append(line) {
      child.stdin.write(`${line}\n`);
      return child.outcomeOf(line);
    },
    retry() {
      child.stdin.write('\n');
      return lineAfter('holds');
    },
    close() {
      child.stdin.end();
      return child.exited;
    },
  });
}
