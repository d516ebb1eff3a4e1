import type { Duplex } from 'node:stream';
import { checkEndpoint, parseAddress, socketPathOf } from '../platform/sockets/address.ts';

/**
 * Carries bytes between nodes, in place of TCP. Each connection delivers its bytes whole and in order,
 * both ways, or breaks. The node does all else: messages, handshakes, pings, TLS and reconnecting.
 */
export interface PeerTransport {
  /** Takes connections at an address, and gives each to `accept`. If the address is in use, it rejects with the code `EADDRINUSE`. */
  listen(address: string, accept: (connection: Duplex) => void): Promise<PeerListener>;
  /**
   * Opens a connection to an address. If nobody listens there, it rejects, or destroys the stream.
   * `signal` aborts once the node no longer wants the connection.
   */
  connect(address: string, signal: AbortSignal): Duplex | Promise<Duplex>;
}

/** An address at which a `PeerTransport` takes connections. */
export interface PeerListener {
  /** The address as it was given, or with the port that was chosen in place of 0. */
  readonly address: string;
  /** Frees the address. The node has destroyed the connections by then. */
  close(): Promise<void> | void;
}

/** Throws unless a transport's `listen` has given what others can connect to. */
export function checkListener(listener: PeerListener | undefined): void {
  if (typeof listener?.close !== 'function' || typeof listener.address !== 'string')
    throw new Error('listen must give an object with an address and the method close');
  const { address } = listener;
  checkEndpoint(address);
  if (socketPathOf(address) === undefined && parseAddress(address).port === 0)
    throw new Error(
      `listen gave the address ${address}; it must give the port that it chose in place of 0`,
    );
}

export function isPeerTransport(value: unknown): value is PeerTransport {
  const { listen, connect } = (value ?? {}) as Partial<PeerTransport>;
  return typeof listen === 'function' && typeof connect === 'function';
}
