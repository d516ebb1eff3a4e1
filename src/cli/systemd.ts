// Tells systemd how a node is doing. Its socket takes datagrams, which Node cannot send to a Unix
// socket, so the messages go through systemd's own `systemd-notify`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { messageOf } from '../base/errors.ts';
import type { Logger } from '../platform/logger.ts';
import type { NodeHandle } from '../server/node-handle.ts';

const NOTIFY_TIMEOUT_MS = 10_000;
const MIN_QUORUM_WAIT_MS = 5000;
const QUORUM_WAIT_ELECTIONS = 5;
/** Asked for again and again, for as long as a node catches up. */
const START_EXTENSION_MS = 60_000;

export class SystemdNotifier {
  readonly #logger: Logger;
  #isOn = Boolean(process.env.NOTIFY_SOCKET);
  #sent: Promise<void> = Promise.resolve();

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /**
   * Reports the node as ready once it has caught up, so that a rolling restart waits for that. One
   * that finds no leader is reported too: whoever starts its peers may be waiting for this one.
   * Resolves when the node has stopped, and never rejects.
   */
  async follow(node: NodeHandle, electionTimeoutMs: number): Promise<void> {
    if (!this.#isOn) return;
    const timeoutMs = Math.max(MIN_QUORUM_WAIT_MS, QUORUM_WAIT_ELECTIONS * electionTimeoutMs);
    const extension = `EXTEND_TIMEOUT_USEC=${1000 * (timeoutMs + START_EXTENSION_MS)}`;
    while (!(await node.waitReady({ timeoutMs }).catch(() => undefined))) {
      if (node.isStopped || !this.#isOn) return;
      if (!node.leader) break;
      await this.#send('STATUS=Catching up with the leader', extension);
    }
    let ready = ['READY=1'];
    try {
      for await (const _ of node.watchLeader()) {
        if (node.isStopped) return;
        await this.#send(...ready, `STATUS=${statusOf(node)}`);
        ready = [];
      }
    } catch {
      // The node has failed, which `serve` reports.
    }
  }

  stopping(): Promise<void> {
    return this.#send('STOPPING=1', 'STATUS=Stopping');
  }

  /** One at a time, so that they arrive in order. */
  #send(...assignments: string[]): Promise<void> {
    this.#sent = this.#sent.then(async () => {
      if (!this.#isOn) return;
      try {
        const child = spawn('systemd-notify', assignments, { stdio: 'ignore' });
        const timer = setTimeout(() => child.kill('SIGKILL'), NOTIFY_TIMEOUT_MS);
        const [code, signal] = await once(child, 'exit').finally(() => clearTimeout(timer));
        if (code !== 0) throw new Error(`systemd-notify ended with ${signal ?? code}`);
      } catch (error) {
        this.#isOn = (error as NodeJS.ErrnoException).code !== 'ENOENT';
        this.#logger.warn(
          { error: messageOf(error) },
          'systemd could not be notified; Type=notify needs systemd-notify on the PATH, and NotifyAccess=all',
        );
      }
    });
    return this.#sent;
  }
}

function statusOf({ leader, isLeader }: NodeHandle): string {
  if (!leader) return 'Waiting for a quorum';
  return isLeader ? 'Serving as the leader' : `Serving; node ${leader.id} leads`;
}
