import { invariant } from '../../base/errors.ts';
import type { SnapshotStatistics } from '../../protocol/node-status.ts';
import { readChunks, type Snapshot, writeSnapshot } from '../../storage/snapshots/snapshot-file.ts';
import type { Applier } from '../apply/applier.ts';
import type { AnyReplica } from '../apply/replica.ts';
import { catchingUp } from '../errors.ts';
import type { GroupContext } from '../group-context.ts';
import { DEFAULT_GROUP_OPTIONS } from '../options.ts';
import { untilStopped } from './contents.ts';
import { LogWeights, type Mark } from './log-weights.ts';

/** From this version of its group on, a node may keep checkpoints. Release 0.1.0 could not open them. */
const CHECKPOINTS_VERSION = 2;
/** A whole snapshot of a large state is slow to send, so more of the log is kept behind its checkpoints. */
const CHECKPOINT_TAIL = { shareOfState: 1 / 8, maxBytes: 128 * 1024 * 1024 };

/** Takes and installs snapshots, one at a time. Keeps the last two, and purges the log behind them. */
export class Snapshotter {
  /** The lowest index that a transfer under way must go on from, if any is under way. */
  heldIndex: () => number = () => Number.POSITIVE_INFINITY;
  readonly #counts = { taken: 0, installed: 0 };
  readonly #context: GroupContext;
  readonly #replica: AnyReplica;
  readonly #applier: Applier;
  /** Newest first. */
  #kept: Snapshot[];
  #weights: LogWeights;
  #mark: { readonly appliedBytes: number; readonly laterWrites: number; readonly atMs: number };
  /** The index of the last snapshot that an operator asked for. Nothing is kept behind it. */
  #demandedIndex = 0;
  /** The capture that has yet to begin, which all who ask meanwhile share. */
  #next: Promise<Snapshot> | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #jobs = 0;
  #isStopped = false;

  constructor(
    context: GroupContext,
    replica: AnyReplica,
    applier: Applier,
    first: Snapshot | undefined,
  ) {
    this.#context = context;
    this.#replica = replica;
    this.#applier = applier;
    this.#kept = first ? [first] : [];
    this.#mark = { appliedBytes: 0, laterWrites: 0, atMs: context.clock.monotonicMs() };
    // The entries before the snapshot have not been read, so they are taken to be all the rest of the log.
    const unreadBytes = first ? Math.max(0, context.logBytes() - replica.appliedBytes) : 0;
    this.#weights = new LogWeights({ index: context.log.firstIndex() - 1, bytes: -unreadBytes });
    if (first) this.#weights.add({ index: first.index, bytes: 0 });
    this.#weights.add(this.#applied);
  }

  get newest(): Snapshot | undefined {
    return this.#kept[0];
  }

  get statistics(): SnapshotStatistics {
    return { ...this.#counts, index: this.newest?.index ?? 0, bytes: this.newest?.bytes ?? 0 };
  }

  get takesCheckpoints(): boolean {
    const { program, version } = this.#replica;
    return program.checkpoints !== undefined && version >= CHECKPOINTS_VERSION;
  }

  get canTake(): boolean {
    return this.#replica.canCapture && !this.#applier.needsSnapshot;
  }

  /** About what the applied entries after one index and through another weigh. */
  bytesBetween(afterIndex: number, throughIndex: number): number {
    return this.#weights.between(afterIndex, throughIndex);
  }

  /** Call it after each chunk of entries that is applied. */
  consultPolicy(): void {
    this.#weights.add(this.#applied);
    const entries = this.#replica.applied.index - (this.newest?.index ?? 0);
    if (this.#jobs > 0 || !this.canTake) return;
    const isOfOtherKind = this.newest && !this.#isOfOwnKind(this.newest);
    if (entries <= 0 && !isOfOtherKind) return;
    const isDue =
      isOfOtherKind ||
      this.#context.options.snapshotPolicy({
        entries: entries + this.#replica.laterWrites - this.#mark.laterWrites,
        logBytes: this.#replica.appliedBytes - this.#mark.appliedBytes,
        elapsedMs: this.#context.clock.monotonicMs() - this.#mark.atMs,
        stateBytes: this.newest?.rawBytes ?? 0,
      });
    if (isDue) this.take().catch(() => {});
  }

  /** A snapshot of all that is applied by now, or of more. */
  take(): Promise<Snapshot> {
    if (!this.canTake) return Promise.reject(catchingUp());
    this.#next ??= this.#enqueue(() => this.#take());
    return this.#next;
  }

  /** As `take`, and gives back the space of the older snapshot and of the log's tail too. */
  async takeAndPurge(): Promise<Snapshot> {
    const snapshot = await this.take();
    await this.#enqueue(async () => {
      if (this.#isStopped) return;
      const { group, log, snapshots } = this.#context;
      this.#demandedIndex = Math.max(this.#demandedIndex, snapshot.index);
      this.#kept = this.#kept.filter(({ index }) => index >= snapshot.index);
      this.#context.input(() => this.purge());
      await log.flush();
      await snapshots.removeAllBut(group, this.#kept);
    });
    return snapshot;
  }

  /** Switches to a peer's snapshot, which is verified and flushed. One that is not newer is dropped. */
  install(draft: Snapshot, senderTerm: number): Promise<void> {
    return this.#enqueue(async () => {
      const { logger, raft, snapshots } = this.#context;
      await this.#applier.between(async () => {
        if (
          draft.index <= this.#replica.applied.index ||
          draft.index < this.#context.log.firstIndex() - 1
        ) {
          return snapshots.files.remove(draft.path);
        }
        const snapshot = await snapshots.adopt(draft);
        this.#context.input(() => raft.snapshotStored(snapshot, snapshot.membership, senderTerm));
        await this.#replica.restore(
          snapshot,
          untilStopped(readChunks(snapshots.files, snapshot.path), () => this.#isStopped),
        );
        this.#kept = [snapshot];
        this.#weights = new LogWeights(this.#applied);
        this.#markNow();
        this.#counts.installed++;
        logger.info({ index: snapshot.index, bytes: snapshot.bytes }, 'installed a snapshot');
      });
      await snapshots.removeAllBut(this.#context.group, this.#kept);
    });
  }

  /** Drops the entries that the older snapshot stands for, so that it stays of use. */
  purge(): void {
    const { log, options, raft } = this.#context;
    const [newest, older] = this.#kept;
    if (!newest || Math.max(older?.index ?? 0, this.#demandedIndex) < log.firstIndex()) return;
    const usualIndex = Math.min(older?.index ?? 0, this.#startOfTail(newest));
    const canHold = this.#context.logBytes() < options.maxHeldLogBytes;
    const held = canHold ? Math.min(this.heldIndex(), this.#slowestFollowerIndex()) : Infinity;
    const throughIndex = Math.min(Math.max(usualIndex, this.#demandedIndex), held);
    if (throughIndex < log.firstIndex()) return;
    raft.purgeLog(throughIndex);
    log.purge(throughIndex);
    this.#weights.forgetBefore(throughIndex);
    log.flush().catch((error) => this.#context.fail(error));
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#queue;
  }

  get #applied(): Mark {
    return { index: this.#replica.applied.index, bytes: this.#replica.appliedBytes };
  }

  #isOfOwnKind({ isCheckpoint }: Snapshot): boolean {
    return (isCheckpoint ?? false) === this.takesCheckpoints;
  }

  /** The index after which the log is kept, for followers that are a little behind. */
  #startOfTail({ index, isCheckpoint }: Snapshot): number {
    const { logTailBytes, logTailEntries } = this.#context.options;
    const start = Math.max(index - logTailEntries, this.#weights.startOfTail(index, logTailBytes));
    if (!isCheckpoint) return start;
    const { maxBytes, shareOfState } = CHECKPOINT_TAIL;
    const bytes = shareOfState * (this.#replica.program.checkpoints?.stateBytes() ?? 0);
    // Below that, a snapshot is about as quick to send.
    if (bytes < DEFAULT_GROUP_OPTIONS.logTailBytes) return start;
    return Math.min(start, this.#weights.startOfTail(index, Math.min(maxBytes, bytes)));
  }

  async #take(): Promise<Snapshot> {
    const { clock, clusterId, group, logger, snapshots } = this.#context;
    const { chunks, release, ...instant } = await this.#applier.between(async () => {
      this.#next = undefined;
      invariant(this.#replica.canCapture, 'a replica that could be captured still can be');
      this.#markNow();
      const isCheckpoint = this.takesCheckpoints || undefined;
      return { ...(await this.#replica.capture(isCheckpoint)), isCheckpoint };
    });
    const header = { ...instant, clusterId, group, takenAtMs: clock.wallMs() };
    const written = untilStopped(chunks, () => this.#isStopped);
    const draft = await snapshots.withDraft((path) =>
      writeSnapshot(snapshots.files, path, header, written).finally(release),
    );
    const snapshot = await snapshots.adopt(draft);
    this.#kept = [
      snapshot,
      ...this.#kept
        .filter(
          ({ index, isCheckpoint }) =>
            index < snapshot.index && isCheckpoint === snapshot.isCheckpoint,
        )
        .slice(0, 1),
    ];
    this.#counts.taken++;
    logger.debug({ index: snapshot.index, bytes: snapshot.bytes }, 'took a snapshot');
    await snapshots.removeAllBut(group, this.#kept);
    await this.#replica.program.snapshotStored?.();
    this.#context.input(() => this.purge());
    return snapshot;
  }

  /** Of those that answer, and that the log can still serve. */
  #slowestFollowerIndex(): number {
    const { clock, log, options, raft } = this.#context;
    const sinceMs = clock.monotonicMs() - 2 * options.electionTimeoutMs;
    const indexes = raft.membership.members.flatMap(({ id }) => {
      const { matchIndex = 0, answeredMs = Number.NEGATIVE_INFINITY } =
        raft.followerState(id) ?? {};
      return answeredMs >= sinceMs && matchIndex >= log.firstIndex() - 1 ? [matchIndex] : [];
    });
    return Math.min(...indexes);
  }

  #markNow(): void {
    this.#mark = {
      appliedBytes: this.#replica.appliedBytes,
      laterWrites: this.#replica.laterWrites,
      atMs: this.#context.clock.monotonicMs(),
    };
  }

  #enqueue<Value>(job: () => Promise<Value>): Promise<Value> {
    this.#jobs++;
    const done = this.#queue.then(job).finally(() => this.#jobs--);
    this.#queue = done.catch((error) => this.#context.fail(error));
    return done;
  }
}
