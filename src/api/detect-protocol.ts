import type { Socket } from 'node:net';
import { dropIfIdle } from '../platform/sockets/idle-socket.ts';

/** How every HTTP/2 connection begins, and no HTTP/1.1 request does. */
const PREFACE = Buffer.from('PRI ');
const FIRST_BYTES_TIMEOUT_MS = 10_000;

export type Protocol = 'http2' | 'http';

/**
 * Finds out what a new connection speaks, whatever it chose in a TLS handshake, and leaves its bytes
 * unread. The socket itself is passed on, and not a stream around it, so that Node can read from it
 * without a trip through JavaScript.
 */
export function detectProtocol(socket: Socket, found: (protocol: Protocol) => void): void {
  let seen = Buffer.alloc(0);
  const keep = dropIfIdle(socket, FIRST_BYTES_TIMEOUT_MS);
  const look = (chunk: Buffer): void => {
    seen = Buffer.concat([seen, chunk]);
    if (seen.length < PREFACE.length) return;
    keep();
    socket.off('data', look).pause().unshift(seen);
    found(seen.subarray(0, PREFACE.length).equals(PREFACE) ? 'http2' : 'http');
  };
  socket.on('data', look);
}
