import type { NodeId } from '../../protocol/ids.ts';
import type { Snapshot } from '../../storage/snapshots/snapshot-file.ts';
import type { SnapshotMessage } from '../../transport/peer-messages.ts';
import type { Applier } from '../apply/applier.ts';
import type { Replica } from '../apply/replica.ts';
import type { GroupContext } from '../group-context.ts';
import { Exporter } from './exporter.ts';
import { Fetcher } from './fetcher.ts';
import { PinnedSnapshots } from './pinned-snapshots.ts';
import { Sender } from './sender.ts';
import { Snapshotter } from './snapshotter.ts';

/** One group's snapshots on one node: joins the parts that take, send and fetch them. */
export class Snapshots<Result> {
  readonly snapshotter: Snapshotter<Result>;
  readonly pinned: PinnedSnapshots<Result>;
  readonly #applier: Applier<Result>;
  readonly #sender: Sender<Result>;
  readonly #fetcher: Fetcher<Result>;

  constructor(
    context: GroupContext,
    replica: Replica<Result>,
    applier: Applier<Result>,
    first: Snapshot | undefined,
  ) {
    this.snapshotter = new Snapshotter(context, replica, applier, first);
    this.pinned = new PinnedSnapshots(
      context,
      this.snapshotter,
      new Exporter(context, replica, applier),
    );
    this.#applier = applier;
    this.#sender = new Sender(context, this.pinned);
    this.#fetcher = new Fetcher(context, this.snapshotter);
  }

  get isIdle(): boolean {
    return this.#fetcher.isIdle && this.pinned.isIdle;
  }

  isArriving(nowMs: number): boolean {
    return this.#fetcher.isAdvancing(nowMs);
  }

  receive(from: NodeId, message: SnapshotMessage): void {
    if (message.type === 'snapshotOffer') this.#fetcher.offered(from, message.minIndex);
    else if (message.type === 'snapshotRequest') this.#sender.receive(from, message);
    else this.#fetcher.receive(from, message);
  }

  tick(nowMs: number): void {
    if (this.#applier.needsSnapshot) this.#fetcher.askAround();
    this.#fetcher.tick(nowMs);
    this.pinned.expire(nowMs);
    this.snapshotter.consultPolicy();
    this.snapshotter.purge();
  }

  /** Resolves once no file is open. */
  async stop(): Promise<void> {
    this.#sender.stop();
    await Promise.all([this.#fetcher.stop(), this.snapshotter.stop(), this.pinned.stop()]);
  }
}
