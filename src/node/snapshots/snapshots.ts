import type { NodeId } from '../../protocol/ids.ts';
import type { Snapshot } from '../../storage/snapshots/snapshot-file.ts';
import type { SnapshotMessage } from '../../transport/peer-messages.ts';
import type { Applier } from '../apply/applier.ts';
import type { AnyReplica } from '../apply/replica.ts';
import type { GroupContext } from '../group-context.ts';
import { Exporter } from './exporter.ts';
import { Fetcher } from './fetcher.ts';
import { type Piece, type PieceRequest, PinnedSnapshots } from './pinned-snapshots.ts';
import { Sender } from './sender.ts';
import { Snapshotter } from './snapshotter.ts';

const CHUNKS_PER_BACKUP_PIECE = 4;

/** One group's snapshots on one node: joins the parts that take, send and fetch them. */
export class Snapshots {
  readonly snapshotter: Snapshotter;
  readonly #context: GroupContext;
  readonly #applier: Applier;
  readonly #pinned: PinnedSnapshots;
  readonly #sender: Sender;
  readonly #fetcher: Fetcher;

  constructor(
    context: GroupContext,
    replica: AnyReplica,
    applier: Applier,
    first: Snapshot | undefined,
  ) {
    this.snapshotter = new Snapshotter(context, replica, applier, first);
    this.#pinned = new PinnedSnapshots(
      context,
      this.snapshotter,
      new Exporter(context, replica, applier),
    );
    this.#context = context;
    this.#applier = applier;
    this.#sender = new Sender(context, this.#pinned);
    this.#fetcher = new Fetcher(context, this.snapshotter);
  }

  get isIdle(): boolean {
    return this.#fetcher.isIdle && this.#pinned.isIdle;
  }

  isArriving(nowMs: number): boolean {
    return this.#fetcher.isAdvancing(nowMs);
  }

  /** The first piece begins a snapshot of all that is applied by now. */
  readForBackup(
    { fingerprint, offset }: Pick<PieceRequest, 'fingerprint' | 'offset'>,
    maxBytes = CHUNKS_PER_BACKUP_PIECE * this.#context.options.transferChunkBytes,
  ): Promise<Piece> {
    const minIndex = this.#context.appliedIndex();
    return this.#pinned.read({ fingerprint, offset, minIndex, wantsFresh: true }, maxBytes);
  }

  receive(from: NodeId, message: SnapshotMessage): void {
    if (message.type === 'snapshotOffer') this.#fetcher.offered(from, message.minIndex);
    else if (message.type === 'snapshotRequest') this.#sender.receive(from, message);
    else this.#fetcher.receive(from, message);
  }

  tick(nowMs: number): void {
    if (this.#applier.needsSnapshot) this.#fetcher.askAround();
    this.#fetcher.tick(nowMs);
    this.#pinned.expire(nowMs);
    this.snapshotter.consultPolicy();
    this.snapshotter.purge();
  }

  /** Resolves once no file is open. */
  async stop(): Promise<void> {
    this.#sender.stop();
    await Promise.all([this.#fetcher.stop(), this.snapshotter.stop(), this.#pinned.stop()]);
  }
}
