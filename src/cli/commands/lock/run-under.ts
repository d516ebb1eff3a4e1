// Runs a command so that neither it nor what it starts outlives a lock.
import { type ChildProcess, fork, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, constants as files, openSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { messageOf } from '../../../base/errors.ts';
import { builtFile } from '../../../platform/package-files.ts';
import { CommandFailure } from '../../failures.ts';
import { warn } from '../../output/terminal.ts';
import { SIGNALS } from '../../shutdown.ts';
import { Job, type JobIdentity, monotonicMs } from './job.ts';
import { listProcesses, type ProcessRow } from './process-table.ts';
import type { Order } from './watchdog-main.ts';

/** A client gives its session up a tenth of the TTL before the cluster does. The command gets half of that. */
const GRACE_SHARE = 0.05;
/** From SIGTERM to SIGKILL, for what a command leaves behind while the lock is still held. */
const LEFTOVER_GRACE_MS = 2000;
/** How long a process may take to end after SIGKILL, before that is reported. */
const KILL_WAIT_MS = 1000;

/** A lock or a leadership. */
export interface Held {
  readonly token: number;
  readonly ttlMs: number;
  /** Aborts when it is lost. */
  readonly signal: AbortSignal;
  /** How long it can be trusted, if no further renewal succeeds. */
  trustedForMs(): number;
}

/** Resolves when no process of the command is left, with the exit code as a shell would give it. */
export async function runUnder(
  held: Held,
  command: readonly string[],
  stopping: AbortSignal,
): Promise<number | undefined> {
  const watchdog = await startWatchdog();
  try {
    if (stopping.aborted) throw new CommandFailure('unmet', 'Stopped before the command began');
    if (held.trustedForMs() <= 0 || held.signal.aborted) return undefined;
    return await supervise(held, command, watchdog);
  } finally {
    watchdog.kill('SIGKILL');
  }
}

/** It has a session of its own, so what stops or kills the group of this process spares it. */
async function startWatchdog(): Promise<ChildProcess> {
  const watchdog = fork(builtFile('cjs/cli/commands/lock/watchdog-main.js') as string, {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    execArgv: [],
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  await new Promise((resolve, reject) => {
    const fail = (cause: unknown): void =>
      reject(new CommandFailure('failed', `Cannot start the watchdog: ${messageOf(cause)}`));
    watchdog.on('message', resolve).on('error', fail);
    watchdog.on('exit', (code, signal) => fail(`it ended with ${signal ?? code}`));
  });
  return watchdog;
}

async function supervise(
  held: Held,
  [file = '', ...args]: readonly string[],
  watchdog: ChildProcess,
): Promise<number> {
  // Node can give a child a group of its own only with a new session, which has no terminal. There
  // `sudo` and `ssh` could not ask for a password, so at a terminal the command shares our session.
  const sharedSession = hasTerminal() ? ownRow()?.session : undefined;
  const mark = randomUUID();
  const child = spawn(file, args, {
    stdio: 'inherit',
    detached: sharedSession === undefined && process.platform !== 'win32',
    env: {
      ...process.env,
      KEELSON_LOCK_TOKEN: String(held.token),
      // The command may be under an outer lock as well.
      KEELSON_LOCK_RUN: [process.env.KEELSON_LOCK_RUN, mark].filter(Boolean).join(','),
    },
  });
  if (child.pid === undefined) throw cannotRun(file, (await once(child, 'error'))[0]);
  const identity = { pid: child.pid, sharedSession, mark };
  const job = new Job(identity);
  const graceMs = held.ttlMs * GRACE_SHARE;
  let lostAtMs = Infinity;
  const orders = keepInformed(watchdog, identity, graceMs, () =>
    // After a loss this process ends the job, and the watchdog waits until that should be done.
    held.signal.aborted ? lostAtMs + graceMs : monotonicMs() + held.trustedForMs() + graceMs / 2,
  );
  const lost = once(held.signal, 'abort').then(() => {
    lostAtMs = monotonicMs();
  });
  const exited = once(child, 'exit') as Promise<[number | null, NodeJS.Signals]>;
  forwardSignals(job);

  await Promise.race([exited, lost]);
  const leftoversUntilMs = held.signal.aborted ? Infinity : monotonicMs() + LEFTOVER_GRACE_MS;
  const killAtMs = (): number => Math.min(lostAtMs + graceMs, leftoversUntilMs);
  let isReported = false;
  await job.end(killAtMs, () => {
    if (monotonicMs() < killAtMs() + KILL_WAIT_MS) return false;
    if (!isReported) warn(`cannot end these processes of the command: ${job.running().join(', ')}`);
    isReported = true;
    // While the lock can be kept, it is kept for them.
    return held.signal.aborted;
  });
  clearInterval(orders);
  child.unref();
  const [code, signal] = await Promise.race([exited, lost.then(() => [1, 'SIGKILL'] as const)]);
  return code ?? 128 + constants.signals[signal];
}

function keepInformed(
  watchdog: ChildProcess,
  job: JobIdentity,
  graceMs: number,
  endAtMs: () => number,
): NodeJS.Timeout {
  let isSending = false;
  const inform = (): void => {
    if (isSending) return;
    isSending = true;
    const order: Order = { job, endAtMs: endAtMs(), graceMs: graceMs / 2 };
    watchdog.send(order, () => {
      isSending = false;
    });
  };
  inform();
  return setInterval(inform, graceMs / 4);
}

function forwardSignals(job: Job): void {
  for (const signal of [...SIGNALS, 'SIGQUIT'] as const) {
    process.on(signal, () => {
      // Ctrl+C has reached the command already, and many take a second one as an order to abort.
      const isKey = (signal === 'SIGINT' || signal === 'SIGQUIT') && isInForeground();
      if (!isKey) job.signal(signal);
    });
  }
}

function isInForeground(): boolean {
  if (!isatty(0) && !isatty(2)) return false;
  const row = ownRow();
  return process.platform === 'win32' || (row !== undefined && row.group === row.foregroundGroup);
}

function ownRow(): ProcessRow | undefined {
  return listProcesses().find(({ pid }) => pid === process.pid);
}

function hasTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', files.O_RDONLY | files.O_NONBLOCK));
    return true;
  } catch {
    return false;
  }
}

function cannotRun(file: string, error: NodeJS.ErrnoException): CommandFailure {
  const cause = error.code === 'ENOENT' ? 'there is no such command' : messageOf(error);
  return new CommandFailure('failed', `Cannot run ${file}: ${cause}`);
}
