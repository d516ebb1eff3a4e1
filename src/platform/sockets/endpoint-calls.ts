// One request and one reply on a TCP connection, each after its length in four bytes.

import type { Socket } from 'node:net';
import { KeelsonError } from '../../base/errors.ts';
import { abortedError, onAbort } from '../../base/wait.ts';
import type { Clock } from '../clock.ts';
import { socketPathOf } from './address.ts';
import type { CallLimits, Receiver, UnreadReason } from './endpoint.ts';
import { openSocket } from './open-socket.ts';

const LENGTH_BYTES = 4;
const MAX_CALLERS = 1024;
/** For the requests and replies of all callers together. */
const MAX_HELD_BYTES = 64 * 2 ** 20;

/** Gathers one frame. It grows with what has come, never with what the length promises. */
class FrameReader {
  #buffer: Buffer = Buffer.alloc(0);
  #filledBytes = 0;

  get isEmpty(): boolean {
    return this.#filledBytes === 0;
  }

  push(chunk: Buffer, maxBytes: number): Buffer | 'incomplete' | 'oversized' {
    const filledBytes = this.#filledBytes + chunk.length;
    if (filledBytes > this.#buffer.length) {
      this.#buffer = Buffer.concat([this.#buffer], Math.max(filledBytes, 2 * this.#filledBytes));
    }
    chunk.copy(this.#buffer, this.#filledBytes);
    this.#filledBytes = filledBytes;
    if (filledBytes < LENGTH_BYTES) return 'incomplete';
    const length = this.#buffer.readUInt32BE();
    if (length > maxBytes) return 'oversized';
    const end = LENGTH_BYTES + length;
    return filledBytes < end ? 'incomplete' : this.#buffer.subarray(LENGTH_BYTES, end);
  }
}

function frame(bytes: Uint8Array): Buffer {
  const framed = Buffer.concat([Buffer.alloc(LENGTH_BYTES), bytes]);
  framed.writeUInt32BE(bytes.length);
  return framed;
}

/** Gives the handler for a listener's connections. */
export function answerCalls(
  receiver: Receiver,
  limits: CallLimits,
  clock: Clock,
): (socket: Socket) => void {
  let callers = 0;
  let heldBytes = 0;

  return (socket) => {
    const reader = new FrameReader();
    let ownBytes = 0;
    let isSettled = false;
    const hold = (bytes: number): void => {
      ownBytes += bytes;
      heldBytes += bytes;
    };
    const drop = (reason: UnreadReason): void => {
      isSettled = true;
      receiver.onUnread(reason);
      socket.destroy();
    };
    const deadline = clock.after(limits.timeoutMs, () => socket.destroy());
    socket.on('close', () => {
      deadline.cancel();
      callers--;
      heldBytes -= ownBytes;
      if (!isSettled && !reader.isEmpty) receiver.onUnread('malformed');
    });
    socket.on('data', (chunk: Buffer) => {
      if (isSettled) return;
      hold(chunk.length);
      const request = heldBytes > MAX_HELD_BYTES ? 'overload' : reader.push(chunk, limits.maxBytes);
      if (typeof request !== 'string') {
        isSettled = true;
        const reply = frame(receiver.onRequest(request));
        hold(reply.length);
        socket.end(reply);
      } else if (request !== 'incomplete') {
        drop(request);
      }
    });
    if (++callers > MAX_CALLERS) drop('overload');
  };
}

/** Fails with `CONNECTION_TIMEOUT` if it sent nothing, and else with `OUTCOME_UNKNOWN`. */
export function makeCall(
  address: string,
  request: Uint8Array,
  limits: CallLimits,
  signal: AbortSignal,
): Promise<Uint8Array> {
  return new Promise((resolve, reject) => {
    if (signal.aborted) throw abortedError(signal);
    // A member could advertise the path of a socket on this machine.
    if (socketPathOf(address) !== undefined)
      throw new KeelsonError('INVALID_ADDRESS', `Gossip cannot use ${address}`);
    const socket = openSocket(address);
    const reader = new FrameReader();
    let hasSent = false;
    const fail = (problem: string): void => {
      reject(
        hasSent
          ? new KeelsonError('OUTCOME_UNKNOWN', `${address} did not answer: ${problem}`)
          : new KeelsonError('CONNECTION_TIMEOUT', `Cannot reach ${address}: ${problem}`),
      );
      socket.destroy();
    };
    const stopListening = onAbort(signal, () => fail('the wait was ended'));
    socket.on('connect', () => {
      hasSent = true;
      socket.write(frame(request));
    });
    socket.on('data', (chunk: Buffer) => {
      const reply = reader.push(chunk, limits.maxBytes);
      if (typeof reply !== 'string') {
        resolve(reply);
        socket.destroy();
      } else if (reply === 'oversized') {
        fail('what it sent is too long for a reply, so it may be another kind of server');
      }
    });
    // The error for a name with several addresses has a code and no message.
    socket.on('error', (error: NodeJS.ErrnoException) => fail(error.message || `${error.code}`));
    socket.on('close', () => {
      stopListening();
      fail('it closed the connection');
    });
  });
}
