import type { Duplex } from 'node:stream';
import { KeelsonError } from '../../base/errors.ts';
import { systemClock } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import {
  checkListener,
  type PeerListener,
  type PeerTransport,
} from '../../transport/peer-transport.ts';

/** A transport under test. */
export interface TransportSubject {
  /** The transport to check. */
  readonly transport: PeerTransport;
  /** Three that can be listened at, in the form `name:port`. Port 0 will do, if `listen` then picks one. */
  readonly addresses: readonly string[];
  /** Called when the check has ended. */
  dispose?(): Promise<void> | void;
}

export type TransportChecks = Record<string, (fixture: TransportFixture) => Promise<void>>;

/** Opens what a check needs, bounds its waits, and frees it all afterwards. */
export class TransportFixture {
  readonly subject: TransportSubject;
  readonly timeoutMs: number;
  readonly #ends: (() => unknown)[] = [];

  constructor(subject: TransportSubject, timeoutMs: number) {
    this.subject = subject;
    this.timeoutMs = timeoutMs;
  }

  /** `what` completes "It took too long for". */
  waitFor<Value>(what: string, work: Value | Promise<Value>): Promise<Value> {
    const late = (ms: number): KeelsonError =>
      new KeelsonError('CONNECTION_TIMEOUT', `Waited ${ms} ms for ${what}`);
    return withDeadline(systemClock, { timeoutMs: this.timeoutMs }, late, async () => work);
  }

  atEnd(end: () => unknown): void {
    this.#ends.push(end);
  }

  async listen(
    address: string | undefined,
    accept: (connection: Duplex) => void,
  ): Promise<PeerListener> {
    const connections: Duplex[] = [];
    const listening = this.subject.transport.listen(address ?? '', (connection) => {
      connections.push(connection.on('error', () => {}));
      accept(connection);
    });
    const listener = await this.waitFor('listen to resolve', listening);
    let closing: Promise<void> | undefined;
    // As a node does it.
    const close = (): Promise<void> => {
      for (const connection of connections) connection.destroy();
      closing ??= this.waitFor('a listener to close', listener?.close?.());
      return closing;
    };
    this.atEnd(close);
    checkListener(listener);
    return { address: listener.address, close };
  }

  async connect(address: string): Promise<Duplex> {
    const unwanted = new AbortController();
    this.atEnd(() => unwanted.abort());
    const own = (connection: Duplex): Duplex => {
      this.atEnd(() => connection.destroy());
      return connection.on('error', () => {});
    };
    const opening = this.subject.transport.connect(address, unwanted.signal);
    return 'then' in opening ? this.waitFor('connect to resolve', opening.then(own)) : own(opening);
  }

  /** The dialled end of a new connection, and the accepted one. */
  async pair(): Promise<[Duplex, Duplex]> {
    let accept = (_: Duplex): void => {};
    const accepted = new Promise<Duplex>((resolve) => {
      accept = resolve;
    });
    const { address } = await this.listen(this.subject.addresses[0], accept);
    const dialled = await this.connect(address);
    return [dialled, await this.waitFor('accept to be called', accepted)];
  }

  /** Reads at least so many bytes. */
  read(connection: Duplex, bytes: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let length = 0;
    const reading = new Promise<Buffer>((resolve, reject) => {
      const take = (chunk: Buffer): void => {
        chunks.push(chunk);
        length += chunk.length;
        if (length < bytes) return;
        connection.off('data', take).off('close', fail).pause();
        resolve(Buffer.concat(chunks));
      };
      const fail = (): void =>
        reject(new Error(`The connection closed after ${length} of ${bytes} bytes`));
      connection.on('data', take).on('close', fail).resume();
    });
    return this.waitFor(`${bytes} bytes to arrive`, reading);
  }

  /** Resolves once the stream has ended, failed or closed. */
  ended(what: string, connection: Duplex): Promise<unknown> {
    const ending = new Promise((resolve) => {
      if (connection.destroyed || connection.readableEnded) resolve(undefined);
      connection.on('end', resolve).on('close', resolve).on('error', resolve).resume();
    });
    return this.waitFor(what, ending);
  }

  async close(): Promise<void> {
    try {
      for (const end of this.#ends.toReversed()) await end();
    } finally {
      await this.subject?.dispose?.();
    }
  }
}
