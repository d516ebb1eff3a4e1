import type { Socket } from 'node:net';

/** Destroys a connection if it is silent for this long. Returns the way to call that off. */
export function dropIfIdle(socket: Socket, idleMs: number): () => void {
  const drop = (): void => void socket.destroy();
  socket.on('timeout', drop).setTimeout(idleMs);
  return () => void socket.off('timeout', drop).setTimeout(0);
}
