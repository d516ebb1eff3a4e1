import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { Violation } from '../../src/testing/violation.ts';
import { addressOf, CLIENT_PORT, type Hosts, PEER_PORT } from './namespaces.ts';

const KEELSON = join(import.meta.dirname, '../../dist/cli/main.js');

export const peerAddressOf = (id: number): string => `${addressOf(id)}:${PEER_PORT}`;
export const clientAddressOf = (id: number): string => `${addressOf(id)}:${CLIENT_PORT}`;

export interface ServerSetup {
  readonly hosts: Hosts;
  readonly directory: string;
  readonly flags: readonly string[];
  failed(violation: Violation): void;
}

/** One `keelson serve` on its host, across its restarts. */
export class Server {
  readonly id: number;
  readonly #setup: ServerSetup;
  #child: ChildProcess | undefined;

  constructor(id: number, setup: ServerSetup) {
    this.id = id;
    this.#setup = setup;
  }

  /** False if it was running. */
  start(): boolean {
    if (this.#child) return false;
    const { hosts, directory, flags, failed } = this.#setup;
    const logPath = join(directory, `node-${this.id}.log`);
    const log = openSync(logPath, 'a');
    const [program, ...words] = [
      ...hosts.enter(this.id),
      // So that even a stopped server dies with this process.
      ...['setpriv', '--pdeathsig', 'KILL'],
      ...[process.execPath, KEELSON, 'serve', '--id', String(this.id), ...flags],
      ...['--data-dir', join(directory, `node-${this.id}`)],
      ...['--listen-client', clientAddressOf(this.id), '--listen-peer', peerAddressOf(this.id)],
    ];
    const child = spawn(program, words, { stdio: ['ignore', log, log] });
    closeSync(log);
    child.on('exit', (code, signal) => {
      this.#child = undefined;
      if (child.killed && signal === 'SIGKILL') return;
      const detail = `Node ${this.id} exited with ${code ?? signal}; see ${logPath}`;
      failed(new Violation('a node stops only when it is killed', detail));
    });
    this.#child = child;
    return true;
  }

  /** False if it was not running. */
  async kill(): Promise<boolean> {
    const child = this.#child;
    if (!child) return false;
    child.kill('SIGKILL');
    await once(child, 'exit');
    return true;
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.#child?.kill(signal);
  }
}
