import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import type { BuiltRelease } from '../releases.ts';
import { inTime } from './in-time.ts';
import { addressOf, CLIENT_PORT, type Hosts, PEER_PORT } from './namespaces.ts';

export const peerAddressOf = (id: number): string => `${addressOf(id)}:${PEER_PORT}`;
export const clientAddressOf = (id: number): string => `${addressOf(id)}:${CLIENT_PORT}`;

export interface Program {
  readonly release: BuiltRelease;
  readonly flags: readonly string[];
}

export interface ServerSetup {
  readonly hosts: Hosts;
  readonly directory: string;
  /** For the next start. */
  program(): Program;
  /** It has exited, and not as it was told to. */
  exited(status: number | string): void;
}

/** One `keelson serve` on its host, across its restarts. */
export class Server {
  readonly id: number;
  readonly logPath: string;
  /** What it was last started with. */
  release: BuiltRelease | undefined;
  readonly #setup: ServerSetup;
  #child: ChildProcess | undefined;
  #isStopping = false;

  constructor(id: number, setup: ServerSetup) {
    this.id = id;
    this.logPath = join(setup.directory, `node-${id}.log`);
    this.#setup = setup;
  }

  get isRunning(): boolean {
    return this.#child !== undefined;
  }

  start(): void {
    const { hosts, directory, exited } = this.#setup;
    const { release, flags } = this.#setup.program();
    const log = openSync(this.logPath, 'a');
    const [program, ...words] = [
      ...hosts.enter(this.id),
      // So that even a stopped server dies with this process.
      ...['setpriv', '--pdeathsig', 'KILL'],
      ...[process.execPath, join(release.root, 'dist/cli/main.js')],
      ...['serve', '--id', String(this.id), ...flags],
      ...['--data-dir', join(directory, `node-${this.id}`)],
      ...['--listen-client', clientAddressOf(this.id), '--listen-peer', peerAddressOf(this.id)],
    ];
    const child = spawn(program, words, { stdio: ['ignore', log, log] });
    closeSync(log);
    child.on('exit', (code, signal) => {
      this.#child = undefined;
      // SIGTERM ends a process that has not got as far as to handle it.
      if (!this.#isStopping || (code !== 0 && signal !== 'SIGKILL' && signal !== 'SIGTERM')) {
        exited(code ?? signal ?? 'no status');
      }
    });
    this.release = release;
    this.#child = child;
    this.#isStopping = false;
  }

  /** Resolves once it has exited. */
  async end(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    const child = this.#child;
    if (!child) return;
    this.#isStopping = true;
    child.kill(signal);
    await inTime(`Node ${this.id} did not exit on ${signal}`, once(child, 'exit'));
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.#child?.kill(signal);
  }
}
