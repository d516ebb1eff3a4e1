import { KeelsonError } from '../../base/errors.ts';
import type { File } from '../../platform/files/file-system.ts';
import { fingerprintOf, type Snapshot } from '../../storage/snapshots/snapshot-file.ts';
import { damaged } from '../../storage/whole-file.ts';
import { nextTurn } from '../apply/log-reading.ts';
import { catchingUp } from '../errors.ts';
import type { GroupContext } from '../group-context.ts';
import type { Exporter } from './exporter.ts';
import type { Snapshotter } from './snapshotter.ts';

const MAX_OPEN_SNAPSHOTS = 8;
/** Whatever they weigh, so that a slow backup does not keep a peer from catching up. */
const MIN_OPEN_SNAPSHOTS = 2;

/** A stretch of a snapshot file. */
export interface Piece {
  /** Names the file. Ask for the next piece with it. */
  readonly fingerprint: number;
  readonly totalBytes: number;
  readonly data: Uint8Array;
}

export interface PieceRequest {
  /** 0 to begin: with a snapshot that reaches `minIndex`. */
  readonly fingerprint: number;
  readonly minIndex: number;
  readonly offset: number;
  /** The stored snapshot is not trusted: its last copy was damaged, or this is for a backup. */
  readonly wantsFresh: boolean;
}

interface Pin {
  readonly snapshot: Snapshot;
  readonly file: Promise<File>;
  usedAtMs: number;
}

/** Holds snapshots open while peers and backups read them, even after newer ones replace them. */
export class PinnedSnapshots {
  readonly #context: GroupContext;
  readonly #snapshotter: Snapshotter;
  readonly #exporter: Exporter;
  readonly #pins = new Map<number, Pin>();
  /** The fingerprint of the last snapshot that could not be read. No transfer begins with it. */
  #unreadable: number | undefined;
  #isStopped = false;

  constructor(context: GroupContext, snapshotter: Snapshotter, exporter: Exporter) {
    this.#exporter = exporter;
    this.#context = context;
    this.#snapshotter = snapshotter;
    snapshotter.heldIndex = () =>
      Math.min(
        exporter.heldIndex,
        ...[...this.#pins.values()].map(({ snapshot }) => snapshot.index),
      );
    exporter.untilOpened = async (): Promise<void> => {
      // By then each request that has chosen a file has pinned it.
      await nextTurn(context.clock);
      await Promise.allSettled([...this.#pins.values()].map(({ file }) => file));
    };
  }

  get isIdle(): boolean {
    return this.#pins.size === 0 && this.#exporter.heldIndex === Infinity;
  }

  async read(request: PieceRequest, maxBytes: number): Promise<Piece> {
    const pin = this.#pins.get(request.fingerprint) ?? this.#pin(await this.#choose(request));
    pin.usedAtMs = this.#context.clock.monotonicMs();
    this.#exporter.noteRead(pin.snapshot, request.offset);
    const { path, bytes: totalBytes } = pin.snapshot;
    const fingerprint = fingerprintOf(pin.snapshot);
    try {
      const data = await (await pin.file).read(request.offset, maxBytes);
      if (data.length < Math.min(maxBytes, totalBytes - request.offset))
        throw damaged(path, request.offset + data.length, 'it ends too soon');
      return { fingerprint, totalBytes, data };
    } catch (error) {
      this.#unreadable = fingerprint;
      throw error;
    }
  }

  expire(nowMs: number): void {
    this.#exporter.expire(nowMs);
    for (const [fingerprint, { usedAtMs }] of this.#pins) {
      if (nowMs - usedAtMs >= this.#context.options.transferTimeoutMs) void this.#end(fingerprint);
    }
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all([...this.#pins.keys()].map((fingerprint) => this.#end(fingerprint)));
    await this.#exporter.stop();
  }

  async #choose({ fingerprint, minIndex, wantsFresh }: PieceRequest): Promise<Snapshot> {
    const { newest: stored, takesCheckpoints } = this.#snapshotter;
    const isExported = takesCheckpoints || stored?.isCheckpoint;
    const newest = isExported ? this.#exporter.latest : stored;
    if (fingerprint !== 0) {
      if (newest && fingerprintOf(newest) === fingerprint) return newest;
      throw new KeelsonError(
        'STALE_OPERATION',
        'This node no longer has that snapshot; begin again',
      );
    }
    const neededIndex = Math.max(minIndex, this.#context.log.firstIndex() - 1);
    // An export can take longer than its asker waits, and must then serve the next attempt.
    const isFreshEnough = !wantsFresh || (isExported && !this.#exporter.isRead);
    const isSound = newest && isFreshEnough && fingerprintOf(newest) !== this.#unreadable;
    if (isSound && newest.index >= neededIndex) return newest;
    if (this.#context.appliedIndex() < minIndex) throw catchingUp();
    const taken = takesCheckpoints ? undefined : await this.#snapshotter.take();
    // The version may have been raised meanwhile.
    return !taken || taken.isCheckpoint ? this.#exporter.export(neededIndex) : taken;
  }

  #pin(snapshot: Snapshot): Pin {
    if (this.#isStopped) throw new KeelsonError('CLOSED', 'The node has stopped');
    const fingerprint = fingerprintOf(snapshot);
    const known = this.#pins.get(fingerprint);
    if (known) return known;
    this.#checkRoom(snapshot.bytes);
    const pin = {
      snapshot,
      file: this.#context.snapshots.files.open(snapshot.path, 'read'),
      usedAtMs: 0,
    };
    this.#pins.set(fingerprint, pin);
    return pin;
  }

  /** A file that is open keeps its place on the disk after it has been removed. */
  #checkRoom(addedBytes: number): void {
    const { size } = this.#pins;
    const problem = `${size} snapshots are being read already`;
    if (size >= MAX_OPEN_SNAPSHOTS) throw new KeelsonError('RATE_LIMITED', problem);
    const bytes = [...this.#pins.values()].reduce(
      (sum, pin) => sum + pin.snapshot.bytes,
      addedBytes,
    );
    if (size >= MIN_OPEN_SNAPSHOTS && bytes > this.#context.options.maxPinnedSnapshotBytes)
      throw new KeelsonError(
        'RATE_LIMITED',
        `${problem}, and another would pass maxPinnedSnapshotBytes`,
      );
  }

  async #end(fingerprint: number): Promise<void> {
    const opening = this.#pins.get(fingerprint)?.file;
    this.#pins.delete(fingerprint);
    await opening?.then((file) => file.close()).catch(() => {});
  }
}
