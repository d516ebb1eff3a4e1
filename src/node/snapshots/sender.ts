import { crc32 } from '../../base/crc32.ts';
import { messageOf } from '../../base/errors.ts';
import type { Timer } from '../../platform/clock.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { SnapshotRequest } from '../../transport/peer-messages.ts';
import type { GroupContext } from '../group-context.ts';
import type { PinnedSnapshots } from './pinned-snapshots.ts';

/** For each peer. */
const MAX_WAITING_REQUESTS = 32;
/**
 * Answers each request for a chunk of a snapshot. The receiver decides what it needs, and when.
 * A peer has one chunk at a time in line for the bandwidth, so that peers take turns.
 */
export class Sender {
  readonly #context: GroupContext;
  readonly #pinned: PinnedSnapshots;
  /** By peer, oldest first. A request stays until it is answered, so a repeat is answered once. */
  readonly #waiting = new Map<NodeId, SnapshotRequest[]>();
  readonly #timers = new Map<NodeId, Timer>();

  constructor(context: GroupContext, pinned: PinnedSnapshots) {
    this.#context = context;
    this.#pinned = pinned;
  }

  receive(from: NodeId, request: SnapshotRequest): void {
    const waiting = this.#waiting.get(from) ?? [];
    const isRepeat = waiting.some(
      ({ transfer, offset }) => transfer === request.transfer && offset === request.offset,
    );
    if (isRepeat || waiting.length >= MAX_WAITING_REQUESTS) return;
    this.#waiting.set(from, waiting);
    if (waiting.push(request) === 1) void this.#serve(from, waiting);
  }

  stop(): void {
    for (const waiting of this.#waiting.values()) waiting.length = 0;
    for (const timer of this.#timers.values()) timer.cancel();
  }

  async #serve(peer: NodeId, waiting: SnapshotRequest[]): Promise<void> {
    const { bandwidth, clock, logger, options } = this.#context;
    for (let request = waiting[0]; request; request = waiting[0]) {
      const delayMs = bandwidth.reserve(options.transferChunkBytes, clock.monotonicMs());
      if (delayMs >= 1)
        await new Promise<void>((resolve) => this.#timers.set(peer, clock.after(delayMs, resolve)));
      await this.#answer(peer, request).catch((error) =>
        logger.debug({ peer, error: messageOf(error) }, 'cannot send a snapshot'),
      );
      waiting.shift();
    }
    this.#waiting.delete(peer);
    this.#timers.delete(peer);
  }

  async #answer(to: NodeId, request: SnapshotRequest): Promise<void> {
    const { options, raft, send } = this.#context;
    const piece = await this.#pinned.read(request, options.transferChunkBytes);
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
