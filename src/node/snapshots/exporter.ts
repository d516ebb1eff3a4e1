import { KeelsonError, messageOf } from '../../base/errors.ts';
import { type Snapshot, writeSnapshot } from '../../storage/snapshots/snapshot-file.ts';
import type { Applier } from '../apply/applier.ts';
import type { AnyReplica } from '../apply/replica.ts';
import { catchingUp } from '../errors.ts';
import type { GroupContext } from '../group-context.ts';
import { untilStopped } from './contents.ts';

/** Left free for the log, since a failed write to that stops the node. */
const SPARE_BYTES = 32 * 1024 * 1024;
/** The file is kept until a peer has surely checked and stored its copy, at about 16 MB a second. */
const CHECKED_BYTES_PER_MS = 16 * 1024;

/**
 * A node that keeps checkpoints writes a whole snapshot only when a peer or a backup asks for one.
 * Checkpoints go on meanwhile, and a failure is the asker's alone.
 */
export class Exporter {
  /** The file that was written last, while it is kept. */
  latest: Snapshot | undefined;
  /** More than its first piece has been read. Until then no copy of it can have proved damaged. */
  isRead = false;
  /** Resolves once all who have been given a file have opened it. */
  untilOpened: () => Promise<unknown> = async () => {};
  readonly #context: GroupContext;
  readonly #replica: AnyReplica;
  readonly #applier: Applier;
  #writing: { readonly fromIndex: number; readonly done: Promise<Snapshot> } | undefined;
  #usedAtMs = 0;
  #isStopped = false;

  constructor(context: GroupContext, replica: AnyReplica, applier: Applier) {
    this.#context = context;
    this.#replica = replica;
    this.#applier = applier;
  }

  /** A peer will need the log after this index. */
  get heldIndex(): number {
    return Math.min(this.latest?.index ?? Infinity, this.#writing?.fromIndex ?? Infinity);
  }

  /** One that reaches an index which is applied. They are written one at a time. */
  async export(minIndex: number): Promise<Snapshot> {
    for (;;) {
      this.#writing ??= {
        fromIndex: this.#replica.applied.index,
        done: this.#write().finally(() => {
          this.#writing = undefined;
        }),
      };
      const snapshot = await this.#writing.done;
      if (snapshot.index >= minIndex) return snapshot;
    }
  }

  noteRead(snapshot: Snapshot, offset: number): void {
    if (snapshot !== this.latest) return;
    this.#usedAtMs = this.#context.clock.monotonicMs();
    this.isRead ||= offset > 0;
  }

  expire(nowMs: number): void {
    const keptMs =
      this.#context.options.transferTimeoutMs + (this.latest?.bytes ?? 0) / CHECKED_BYTES_PER_MS;
    if (this.latest && nowMs - this.#usedAtMs >= keptMs) void this.#dropLatest();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#writing?.done.catch(() => {});
    await this.#dropLatest();
  }

  async #write(): Promise<Snapshot> {
    const { clock, clusterId, group, logger, snapshots } = this.#context;
    try {
      await this.#dropLatest(this.untilOpened());
      await this.#checkRoom();
      const { chunks, release, ...instant } = await this.#applier.between(async () => {
        if (!this.#replica.canCapture || this.#applier.needsSnapshot) throw catchingUp();
        return this.#replica.capture();
      });
      const header = { ...instant, clusterId, group, takenAtMs: clock.wallMs() };
      const written = untilStopped(chunks, () => this.#isStopped);
      this.latest = await snapshots.withDraft((path) =>
        writeSnapshot(snapshots.files, path, header, written).finally(release),
      );
      [this.isRead, this.#usedAtMs] = [false, clock.monotonicMs()];
      return this.latest;
    } catch (error) {
      if (!this.#isStopped)
        logger.warn({ error: messageOf(error) }, 'cannot write a snapshot for a peer or a backup');
      throw error;
    }
  }

  async #checkRoom(): Promise<void> {
    const freeBytes = await this.#context.snapshots.freeBytes();
    const neededBytes = SPARE_BYTES + (this.#replica.program.checkpoints?.stateBytes() ?? 0);
    if (freeBytes >= neededBytes) return;
    const problem = `A snapshot may need ${neededBytes} bytes, and this node's disk has ${freeBytes} free`;
    throw new KeelsonError('DISK_FULL', problem);
  }

  /** Whoever has it open can read on. */
  async #dropLatest(opened?: Promise<unknown>): Promise<void> {
    const { latest } = this;
    this.latest = undefined;
    await opened;
    if (latest) await this.#context.snapshots.discard(latest.path);
  }
}
