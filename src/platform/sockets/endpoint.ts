import type { Platform } from '../platform.ts';

/** Why a request was dropped before it had been read in full. */
export type UnreadReason = 'oversized' | 'malformed' | 'overload';

/** Takes what arrives at an endpoint. Its methods must not throw. */
export interface Receiver {
  onDatagram(bytes: Uint8Array, fromAddress: string): void;
  /** Gives the reply. */
  onRequest(bytes: Uint8Array): Uint8Array;
  onUnread(reason: UnreadReason): void;
}

/** One port, for both datagrams (UDP) and calls of one request and one reply (TCP). */
export interface Endpoint {
  /** The host as it was given, and the port that was bound. */
  readonly address: string;
  /** Hands over what arrives from now on. Until then, it is dropped. */
  receive(receiver: Receiver): void;
  /** Never fails: a datagram that cannot be sent is lost like any other. */
  send(address: string, bytes: Uint8Array): void;
  /** Waits for the reply until the connection fails or `signal` aborts. */
  call(address: string, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array>;
  /** Frees the port. Idempotent. */
  close(): Promise<void>;
}

export interface CallLimits {
  /** For a request or a reply. */
  readonly maxBytes: number;
  /** How long a caller may keep its connection. */
  readonly timeoutMs: number;
}

/** Binds an endpoint. A simulation supplies its own. */
export type Bind = (
  address: string,
  limits: CallLimits,
  platform: Platform,
  /** How long to wait for a name or an address that is not up yet. */
  waitMs: number,
) => Promise<Endpoint>;
