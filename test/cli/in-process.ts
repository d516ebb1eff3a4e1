// Runs the command in the test's own process, which saves loading Keelson again for each line.
import { Console } from 'node:console';
import { Readable, Writable } from 'node:stream';
import { runCommand } from '../../src/cli/main.ts';
import { SIGNALS } from '../../src/cli/shutdown.ts';

/** A command takes over the streams, variables and directory of the process, so they take turns. */
let previous = Promise.resolve();

/** Resolves as the `exited` of a process does. `stdout` is decoded by `encoding`. */
export function runInProcess(args, options = {}) {
  const outcome = previous.then(() => runAlone(args, options));
  previous = outcome.catch(() => {});
  return outcome;
}

async function runAlone(args, { input = '', env = {}, cwd, encoding = 'utf8' }) {
  const [stdout, stderr] = [collector(), collector()];
  const undos = [];
  try {
    if (cwd) undos.push(enter(cwd));
    undos.push(
      replace(globalThis, 'console', new Console(stdout, stderr)),
      replace(process, 'argv', [process.execPath, 'keelson', ...args]),
      replace(process, 'stdin', Readable.from(input.length > 0 ? [Buffer.from(input)] : [])),
      replace(process, 'stdout', stdout),
      replace(process, 'stderr', stderr),
      ...Object.entries(env).map(([name, value]) => setVariable(name, value)),
      ...SIGNALS.map(keepListeners),
    );
    await runCommand(args);
    return { code: process.exitCode ?? 0, stdout: stdout.text(encoding), stderr: stderr.text() };
  } finally {
    process.exitCode = undefined;
    for (const undo of undos) undo();
  }
}

function collector() {
  const chunks = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      chunks.push(chunk);
      done();
    },
  });
  return Object.assign(stream, { text: (encoding) => Buffer.concat(chunks).toString(encoding) });
}

// Each of these returns what undoes it.

function enter(directory) {
  const before = process.cwd();
  process.chdir(directory);
  return () => process.chdir(before);
}

function replace(owner, name, value) {
  const before = Object.getOwnPropertyDescriptor(owner, name);
  Object.defineProperty(owner, name, { value, configurable: true });
  return () => Object.defineProperty(owner, name, before);
}

function setVariable(name, value) {
  const before = process.env[name];
  process.env[name] = value;
  return () =>
    before === undefined
      ? delete process.env[name]
      : Object.assign(process.env, { [name]: before });
}

function keepListeners(signal) {
  const before = process.listeners(signal);
  return () => {
    for (const each of process.listeners(signal))
      if (!before.includes(each)) process.off(signal, each);
  };
}
