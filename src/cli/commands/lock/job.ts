import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { environmentOf, listProcesses, type ProcessRow } from './process-table.ts';

const POLL_MS = 20;

/** How to tell the processes of a job from all others. */
export interface JobIdentity {
  /** The command's own process. */
  readonly pid: number;
  /** The session that it shares with others, at a terminal. Otherwise it leads one of its own. */
  readonly sharedSession: number | undefined;
  /** Is in the environment of each process, and so finds the orphans in a shared session. */
  readonly mark: string;
}

/** The same in every process of a machine. */
export function monotonicMs(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}

/** A command and all that it has started, but for daemons: orphans in a session of their own. */
export class Job {
  readonly #identity: JobIdentity;
  /** Those last seen. A process stays in the job when its parent ends. */
  #known: Set<number>;

  constructor(identity: JobIdentity) {
    this.#identity = identity;
    this.#known = new Set([identity.pid]);
  }

  /** The ids of the processes that still run. */
  running(): number[] {
    return this.#members().map(({ pid }) => pid);
  }

  /** Sends a signal to each process once. */
  signal(signal: NodeJS.Signals): void {
    const { pid: leader, sharedSession } = this.#identity;
    if (process.platform === 'win32') {
      spawnSync('taskkill', ['/pid', String(leader), '/t', '/f'], { windowsHide: true });
      return;
    }
    const members = this.#members();
    // A signal to a group also reaches a child that is forked meanwhile.
    const targets = members.map(({ pid, group }) => (sharedSession === undefined ? -group : pid));
    for (const target of new Set(sharedSession === undefined ? [-leader, ...targets] : targets)) {
      try {
        process.kill(target, signal);
      } catch {
        // It has ended, or belongs to another user.
      }
    }
  }

  /** Sends SIGTERM, and SIGKILL from `killAtMs` on. Resolves once all have ended, or at `giveUp`. */
  async end(killAtMs: () => number, giveUp: () => boolean): Promise<void> {
    this.signal('SIGTERM');
    if (this.#known.size === 0) return;
    // A process that is stopped handles no signal.
    this.signal('SIGCONT');
    while (this.running().length > 0) {
      const lateMs = monotonicMs() - killAtMs();
      if (lateMs >= 0) {
        this.signal('SIGKILL');
        if (giveUp()) return;
      }
      // One that has survived SIGKILL for a while is looked for less often.
      await sleep(Math.min(Math.max(POLL_MS, lateMs / 4), 50 * POLL_MS));
    }
  }

  #members(): ProcessRow[] {
    const { pid: leader, sharedSession, mark } = this.#identity;
    const all = process.platform === 'win32' ? [] : listProcesses();
    const members = new Set(
      all.filter(
        ({ pid, session }) =>
          this.#known.has(pid) ||
          session === leader ||
          (session === sharedSession && environmentOf(pid).includes(mark)),
      ),
    );
    // The loop also visits what it adds.
    for (const { pid } of members) for (const row of all) if (row.parent === pid) members.add(row);
    this.#known = new Set([...members].map(({ pid }) => pid));
    return [...members];
  }
}
