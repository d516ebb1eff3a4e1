import { readFileSync } from 'node:fs';
import { KEELSON, launch } from '../support/processes.ts';
import { startEngine } from '../support/scratch.ts';
import { runInProcess } from './in-process.ts';

/** A line is split at its spaces; an array is taken as it is. */
const wordsOf = (line) => (Array.isArray(line) ? line : line.split(' '));

/** Runs a command to its end, in this process. */
export const runHere = (line, options) => runInProcess(wordsOf(line), options);

/** Starts the built command in a process of its own, for a test of signals, pipes or children. */
export function start(line, { input = '', env = {}, cwd } = {}) {
  const running = launch(process.execPath, [KEELSON, ...wordsOf(line)], {
    stdio: 'pipe',
    env: { PATH: process.env.PATH, ...env },
    cwd,
  });
  running.stdin.on('error', () => {}).end(input);
  return running;
}

/** The command, pointed at one endpoint. `begin` starts a process, and the others use `runner`. */
export function shellFor(endpoint, runner = runHere) {
  const pointed = (options) => ({
    ...options,
    env: { KEELSON_ENDPOINTS: endpoint, ...options?.env },
  });
  const begin = (line, options) => start(line, pointed(options));
  const run = (line, options) => runner(line, pointed(options));
  /** The output of a command that must succeed. */
  const text = async (line, options) => {
    const { code, stdout, stderr } = await run(line, options);
    if (code !== 0) throw new Error(`keelson ${line} exited with ${code}: ${stderr}`);
    return stdout;
  };
  const json = async (line, options) => JSON.parse(await text(`${line} --json`, options));
  return { begin, run, text, json };
}

/** One node in this process, with a client to check on what the command did. */
export async function startStore(options = {}) {
  const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', ...options });
  await engine.waitReady();
  return { engine, kv: engine.client(), ...shellFor(engine.clientAddress) };
}

export const jsonLines = (text) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

/** A zombie is not running. In a container, nobody may ever reap it. */
export function isRunning(pid) {
  try {
    if (process.platform !== 'linux') return process.kill(Number(pid), 0);
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
