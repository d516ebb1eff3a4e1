import { crc32 } from 'node:zlib';
import type { Timer } from '../../platform/clock.ts';
import { messageOf } from '../../platform/errors.ts';
import type { NodeId } from '../../raft/entry.ts';
import type { SnapshotRequest } from '../../transport/peer-messages.ts';
import type { GroupContext } from '../group-context.ts';
import type { Lending } from './lending.ts';

const MAX_WAITING_REQUESTS = 256;

/** The pace of all that one node sends, whichever group it is for. */
export class Bandwidth {
  readonly #bytesPerMs: number;
  #freeAtMs = 0;

  constructor(bytesPerSecond: number) {
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  /** Gives how long to wait before sending that much. */
  reserve(bytes: number, nowMs: number): number {
    const startMs = Math.max(nowMs, this.#freeAtMs);
    this.#freeAtMs = startMs + bytes / this.#bytesPerMs;
    return startMs - nowMs;
  }
}

/** Answers each request for a chunk of a snapshot. The receiver decides what it needs, and when. */
export class Sender<Result> {
  readonly #context: GroupContext;
  readonly #lending: Lending<Result>;
  /** The requests that are being answered. One that is repeated meanwhile is answered once. */
  readonly #waiting = new Map<string, Timer | undefined>();

  constructor(context: GroupContext, lending: Lending<Result>) {
    this.#context = context;
    this.#lending = lending;
  }

  receive(from: NodeId, request: SnapshotRequest): void {
    const { bandwidth, clock, logger, options } = this.#context;
    const key = `${from} ${request.transfer} ${request.offset}`;
    if (this.#waiting.has(key) || this.#waiting.size >= MAX_WAITING_REQUESTS) return;
    const answer = (): void =>
      void this.#answer(from, request)
        .catch((error) =>
          logger.debug({ peer: from, error: messageOf(error) }, 'cannot send a snapshot'),
        )
        .finally(() => this.#waiting.delete(key));
    const delayMs = bandwidth.reserve(options.transferChunkBytes, clock.monotonicMs());
    this.#waiting.set(key, delayMs >= 1 ? clock.after(delayMs, answer) : undefined);
    if (delayMs < 1) answer();
  }

  stop(): void {
    for (const timer of this.#waiting.values()) timer?.cancel();
  }

  async #answer(to: NodeId, request: SnapshotRequest): Promise<void> {
    const { options, raft, send } = this.#context;
    const piece = await this.#lending.read(request, options.transferChunkBytes);
    const { transfer, offset } = request;
    send(to, {
      type: 'snapshotChunk',
      term: raft.term,
      transfer,
      offset,
      ...piece,
      checksum: crc32(piece.data),
    });
  }
}
