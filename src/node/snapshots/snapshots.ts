import type { NodeId } from '../../protocol/ids.ts';
import type { Snapshot } from '../../storage/snapshots/snapshot-file.ts';
import type { SnapshotMessage } from '../../transport/peer-messages.ts';
import type { Applier } from '../apply/applier.ts';
import type { Replica } from '../apply/replica.ts';
import type { GroupContext } from '../group-context.ts';
import { Fetcher } from './fetcher.ts';
import { Lending } from './pinned-snapshots.ts';
import { Sender } from './sender.ts';
import { Keeper } from './snapshotter.ts';

/** One group's snapshots on one node: joins the parts that take, send and fetch them. */
export class Snapshots<Result> {
  readonly keeper: Keeper<Result>;
  readonly lending: Lending<Result>;
  readonly #applier: Applier<Result>;
  readonly #sender: Sender<Result>;
  readonly #fetcher: Fetcher<Result>;

  constructor(
    context: GroupContext,
    replica: Replica<Result>,
    applier: Applier<Result>,
    first: Snapshot | undefined,
  ) {
    this.keeper = new Keeper(context, replica, applier, first);
    this.lending = new Lending(context, this.keeper);
    this.#applier = applier;
    this.#sender = new Sender(context, this.lending);
    this.#fetcher = new Fetcher(context, this.keeper);
  }

  get isIdle(): boolean {
    return this.#fetcher.isIdle && this.lending.isIdle;
  }

  receive(from: NodeId, message: SnapshotMessage): void {
    if (message.type === 'snapshotOffer') this.#fetcher.offered(from, message.minIndex);
    else if (message.type === 'snapshotRequest') this.#sender.receive(from, message);
    else this.#fetcher.receive(from, message);
  }

  tick(nowMs: number): void {
    if (this.#applier.needsSnapshot) this.#fetcher.askAround();
    this.#fetcher.tick(nowMs);
    this.lending.expire(nowMs);
    this.keeper.consultPolicy();
    this.keeper.purge();
  }

  /** Resolves once no file is open. */
  async stop(): Promise<void> {
    this.#sender.stop();
    await Promise.all([this.#fetcher.stop(), this.keeper.stop(), this.lending.stop()]);
  }
}
