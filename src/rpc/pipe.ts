import type { KeelsonError } from '../base/errors.ts';

/** Whole messages, in order, both ways: a gRPC stream, or a simulated one. */
export interface Pipe {
  /** Called once, in the turn in which the pipe was made. */
  listen(listener: PipeListener): void;
  /** Never calls back. Whoever sends stops while the pipe `isFull`. */
  send(message: Uint8Array): void;
  /** As `send`, for a message in pieces, which are not copied and so must never change. */
  sendPieces?(pieces: readonly Uint8Array[]): void;
  readonly isFull: boolean;
  /** The other side learns `error`. This side's listener hears nothing more. Idempotent. */
  close(error?: Error): void;
}

export interface PipeListener {
  message(message: Uint8Array): void;
  /** Something that was sent has left, so there may be room. */
  drained(): void;
  /** The other side will send no more, but still listens. */
  finished?(): void;
  /** The other side has closed the pipe, or it broke. */
  closed(reason: KeelsonError): void;
}

/** Opens a pipe on a connection of its own. A failure to connect comes as `closed`. */
export type Dialer = (address: string) => Pipe;
