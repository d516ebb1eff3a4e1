import type { Socket } from 'node:net';
import type { Logger } from '../logger.ts';
import { throttledWarning } from '../throttled-warning.ts';
import { descriptorLimit, takeDescriptor } from './descriptors.ts';

const MAX_CONNECTIONS = 16_384;

/** What a listener does with a new connection when there is no room. */
export interface Admission {
  /**
   * With 0, it is refused. Otherwise this many strangers may be there whatever the room, and past
   * that the oldest makes way: so a peer or a probe gets in while others flood the node.
   */
  readonly assuredStrangers: number;
  /** Told of each connection that was closed for lack of room. */
  refused?(): void;
}

/** The open connections of one listener. */
export class Connections {
  readonly all = new Set<Socket>();
  /** Those that nobody has vouched for, the oldest first. */
  readonly #strangers = new Set<Socket>();
  readonly #admission: Admission;
  readonly #warn: (fields: Record<string, unknown>) => void;

  constructor(admission: Admission, logger: Logger) {
    this.#admission = admission;
    this.#warn = throttledWarning(logger, 'refusing connections');
  }

  /** Takes a connection, or closes it and gives false. */
  admit(socket: Socket, address: string): boolean {
    const { assuredStrangers, refused } = this.#admission;
    const isCrowded = this.all.size >= MAX_CONNECTIONS;
    if ((isCrowded || !takeDescriptor()) && this.#strangers.size >= assuredStrangers) {
      const [loser = socket] = assuredStrangers > 0 ? this.#strangers : [];
      const reason = isCrowded
        ? `an address takes at most ${MAX_CONNECTIONS} connections`
        : `the last file descriptors are kept for files and peers; raise the limit of ${descriptorLimit()} (ulimit -n)`;
      this.#forget(loser);
      loser.destroy();
      this.#warn({ address, reason });
      refused?.();
      if (loser === socket) return false;
    }
    this.all.add(socket);
    this.#strangers.add(socket);
    socket.on('close', () => this.#forget(socket));
    return true;
  }

  /** It may be the TLS socket that wraps the connection, which has the same two ends. */
  vouchFor(socket: Socket): void {
    if (this.#strangers.delete(socket)) return;
    const ends = ['remotePort', 'remoteAddress', 'localPort', 'localAddress'] as const;
    for (const each of this.#strangers)
      if (ends.every((end) => each[end] === socket[end])) this.#strangers.delete(each);
  }

  #forget(socket: Socket): void {
    this.all.delete(socket);
    this.#strangers.delete(socket);
  }
}
