import { KeelsonError } from '../../base/errors.ts';
import type { File } from '../../platform/files/file-system.ts';
import { fingerprintOf, type Snapshot } from '../../storage/snapshots/snapshot-file.ts';
import { damaged } from '../../storage/whole-file.ts';
import type { GroupContext } from '../group-context.ts';
import type { Keeper } from './snapshotter.ts';

const MAX_OPEN_SNAPSHOTS = 8;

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

interface Loan {
  readonly snapshot: Snapshot;
  readonly file: Promise<File>;
  usedAtMs: number;
}

/** Holds snapshots open while peers and backups read them, even after newer ones replace them. */
export class Lending<Result> {
  readonly #context: GroupContext;
  readonly #keeper: Keeper<Result>;
  readonly #loans = new Map<number, Loan>();
  /** The fingerprint of the last snapshot that could not be read. No transfer begins with it. */
  #unreadable: number | undefined;
  #isStopped = false;

  constructor(context: GroupContext, keeper: Keeper<Result>) {
    this.#context = context;
    this.#keeper = keeper;
    keeper.heldIndex = () =>
      Math.min(...[...this.#loans.values()].map(({ snapshot }) => snapshot.index));
  }

  get isIdle(): boolean {
    return this.#loans.size === 0;
  }

  async read(request: PieceRequest, maxBytes: number): Promise<Piece> {
    const loan = this.#loans.get(request.fingerprint) ?? this.#lend(await this.#choose(request));
    loan.usedAtMs = this.#context.clock.monotonicMs();
    const { path, bytes: totalBytes } = loan.snapshot;
    const fingerprint = fingerprintOf(loan.snapshot);
    try {
      const data = await (await loan.file).read(request.offset, maxBytes);
      if (data.length < Math.min(maxBytes, totalBytes - request.offset))
        throw damaged(path, request.offset + data.length, 'it ends too soon');
      return { fingerprint, totalBytes, data };
    } catch (error) {
      this.#unreadable = fingerprint;
      throw error;
    }
  }

  expire(nowMs: number): void {
    for (const [fingerprint, { usedAtMs }] of this.#loans) {
      if (nowMs - usedAtMs >= this.#context.options.transferTimeoutMs) void this.#end(fingerprint);
    }
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    await Promise.all([...this.#loans.keys()].map((fingerprint) => this.#end(fingerprint)));
  }

  async #choose({ fingerprint, minIndex, wantsFresh }: PieceRequest): Promise<Snapshot> {
    const { newest } = this.#keeper;
    if (fingerprint !== 0) {
      if (newest && fingerprintOf(newest) === fingerprint) return newest;
      throw new KeelsonError(
        'STALE_OPERATION',
        'This node no longer has that snapshot; begin again',
      );
    }
    const neededIndex = Math.max(minIndex, this.#context.log.firstIndex() - 1);
    const isSound = newest && !wantsFresh && fingerprintOf(newest) !== this.#unreadable;
    if (isSound && newest.index >= neededIndex) return newest;
    if (this.#context.appliedIndex() >= minIndex) return this.#keeper.take();
    throw new KeelsonError('CLUSTER_UNAVAILABLE', 'This node is catching up');
  }

  #lend(snapshot: Snapshot): Loan {
    if (this.#isStopped) throw new KeelsonError('CLOSED', 'The node has stopped');
    const fingerprint = fingerprintOf(snapshot);
    const known = this.#loans.get(fingerprint);
    if (known) return known;
    if (this.#loans.size >= MAX_OPEN_SNAPSHOTS) {
      throw new KeelsonError(
        'RATE_LIMITED',
        `${MAX_OPEN_SNAPSHOTS} snapshots are being read already`,
      );
    }
    const loan = {
      snapshot,
      file: this.#context.snapshots.files.open(snapshot.path, 'read'),
      usedAtMs: 0,
    };
    this.#loans.set(fingerprint, loan);
    return loan;
  }

  async #end(fingerprint: number): Promise<void> {
    const opening = this.#loans.get(fingerprint)?.file;
    this.#loans.delete(fingerprint);
    await opening?.then((file) => file.close()).catch(() => {});
  }
}
