import { KeelsonError } from '../../base/errors.ts';
import { randomInteger } from '../../platform/random.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { type Snapshot, verifySnapshot } from '../../storage/snapshots/snapshot-file.ts';
import { withFile } from '../../storage/whole-file.ts';
import type { SnapshotChunk } from '../../transport/peer-messages.ts';
import type { GroupContext } from '../group-context.ts';
import { Download } from './download.ts';
import type { Snapshotter } from './snapshotter.ts';

/** Gets a snapshot from a peer, when the leader offers one or this node finds that it needs one. */
export class Fetcher {
  readonly #context: GroupContext;
  readonly #snapshotter: Snapshotter;
  #fetching: Promise<void> | undefined;
  #download: Download | undefined;
  #source: NodeId | undefined;
  #isInstalling = false;
  #wasDamaged = false;
  #isStopped = false;

  constructor(context: GroupContext, snapshotter: Snapshotter) {
    this.#context = context;
    this.#snapshotter = snapshotter;
  }

  get isIdle(): boolean {
    return this.#fetching === undefined;
  }

  isAdvancing(nowMs: number): boolean {
    return this.#isInstalling || (this.#download?.isAdvancing(nowMs) ?? false);
  }

  offered(from: NodeId, minIndex: number): void {
    // The peer that we were asking no longer leads, and may well be down.
    if (from !== this.#source && from === this.#context.raft.leaderId) this.#download?.giveUp();
    if (minIndex > this.#context.raft.commitIndex) this.#begin(from, minIndex);
  }

  /** Our own snapshots are damaged, so no leader knows of the need. Any peer will do. */
  askAround(): void {
    const { log, nodeId, raft, random } = this.#context;
    if (!this.isIdle) return;
    const peers = raft.membership.members.filter(({ id }) => id !== nodeId);
    const peer = peers[randomInteger(random, 0, peers.length - 1)];
    if (peer) this.#begin(peer.id, log.firstIndex() - 1);
  }

  receive(from: NodeId, chunk: SnapshotChunk): void {
    this.#download?.receive(from, chunk);
  }

  tick(nowMs: number): void {
    this.#download?.tick(nowMs);
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#download?.giveUp();
    await this.#fetching;
  }

  #begin(source: NodeId, minIndex: number): void {
    if (!this.isIdle) return;
    this.#source = source;
    this.#fetching = this.#context.snapshots
      .withDraft((path) => this.#fetch(source, minIndex, path))
      .catch((error) => this.#context.fail(error))
      .finally(() => {
        this.#fetching = this.#download = undefined;
        this.#isInstalling = false;
      });
  }

  async #fetch(source: NodeId, minIndex: number, path: string): Promise<void> {
    const { logger, snapshots } = this.#context;
    const senderTerm = await withFile(snapshots.files.create(path), async (file) => {
      if (this.#isStopped) return undefined;
      const download = new Download(this.#context, {
        source,
        minIndex,
        wantsFresh: this.#wasDamaged,
        file,
      });
      this.#download = download;
      return (await download.done) ? download.senderTerm : undefined;
    });
    this.#isInstalling = senderTerm !== undefined;
    const draft = senderTerm === undefined ? undefined : await this.#verify(path);
    if (draft && senderTerm !== undefined) return this.#snapshotter.install(draft, senderTerm);
    if (!this.#isStopped)
      logger.warn({ peer: source, isDamaged: this.#wasDamaged }, 'a snapshot transfer failed');
    await snapshots.files.remove(path);
  }

  async #verify(path: string): Promise<Snapshot | undefined> {
    const { clusterId, group, snapshots } = this.#context;
    const draft = await verifySnapshot(snapshots.files, path).catch((error) => {
      if (error instanceof KeelsonError && error.code === 'DATA_CORRUPTION') return undefined;
      throw error;
    });
    this.#wasDamaged = draft?.clusterId !== clusterId || draft.group !== group;
    return this.#wasDamaged ? undefined : draft;
  }
}
