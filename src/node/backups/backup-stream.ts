import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import { type GroupId, MAIN_GROUP } from '../../protocol/ids.ts';
import type { Application } from '../../storage/data-directory.ts';
import { BackupEncoder } from '../../storage/snapshots/backup-file.ts';
import type { AnyGroup } from '../group.ts';
import { readBackupPiece } from '../snapshots/on-demand.ts';

/** A read that fails this often in a row is taken to mean that its node is gone. */
const MAX_READ_FAILURES = 3;
/** What was read of a snapshot that is given up stays in the file, so this bounds its size. */
const MAX_TRANSFERS = 8;

/** A snapshot file that some node holds open. */
export interface OpenSnapshot {
  readonly totalBytes: number;
  /** Fails with `STALE_OPERATION` once the node no longer has it. */
  read(offset: number): Promise<Uint8Array>;
}

/** The groups beside the main one, as one backup finds them. */
export interface OtherGroups {
  /** Throws while a new cluster has yet to create its first groups. */
  checkExist(): void;
  /** In the order in which they are saved. */
  list(): GroupId[];
  /** Makes one attempt. It gives nothing if the group has been removed. */
  open(group: GroupId): Promise<OpenSnapshot | undefined>;
  nameOf(group: GroupId): string;
}

export interface StreamSetup {
  readonly application: Application;
  readonly main: AnyGroup;
  readonly others: OtherGroups | undefined;
  readonly allowsStale: boolean;
}

/** Takes a snapshot of a group on this node. */
export async function openHere(group: AnyGroup, allowsStale: boolean): Promise<OpenSnapshot> {
  const start = { fingerprint: 0, offset: 0, allowsStale };
  const { fingerprint, totalBytes } = await readBackupPiece(group, start, 0);
  const read = async (offset: number): Promise<Uint8Array> =>
    (await readBackupPiece(group, { fingerprint, offset, allowsStale })).data;
  return { totalBytes, read };
}

/** Makes the file of one backup, a piece at a time, by copying a snapshot of each group in turn. */
export class BackupStream {
  isDone = false;
  readonly #setup: StreamSetup;
  readonly #encoder = new BackupEncoder();
  /** The next one last. */
  #due: GroupId[] = [MAIN_GROUP];
  #saved = { count: 0, bytes: 0 };
  #transfer: { readonly snapshot: OpenSnapshot; offset: number; failures: number } | undefined;
  #lostTransfers = 0;

  constructor(setup: StreamSetup) {
    this.#setup = setup;
  }

  /** How many bytes have been given. */
  get offset(): number {
    return this.#encoder.bytes;
  }

  /** Until the end it is an estimate, and more than `offset`. */
  get totalBytes(): number {
    if (this.isDone) return this.offset;
    const { count, bytes } = this.#saved;
    const meanBytes = Math.ceil(bytes / Math.max(1, count));
    const { snapshot, offset = 0 } = this.#transfer ?? {};
    const unopened = this.#due.length - (snapshot ? 1 : 0);
    return this.offset + (snapshot?.totalBytes ?? 0) - offset + unopened * meanBytes + 1;
  }

  /** Makes one attempt at the next piece. After `CLUSTER_UNAVAILABLE` another may succeed. */
  async next(): Promise<Uint8Array> {
    if (this.offset === 0) return this.#encoder.begin();
    for (let group = this.#due.at(-1); group !== undefined; group = this.#due.at(-1)) {
      const data = await this.#copyPiece(group).catch((cause) => {
        throw this.#failure(group, toKeelsonError(cause));
      });
      if (data) return data;
    }
    this.isDone = true;
    return this.#encoder.end(this.#setup.application);
  }

  async #copyPiece(group: GroupId): Promise<Uint8Array | undefined> {
    const snapshot = this.#transfer?.snapshot ?? (await this.#open(group));
    if (!snapshot) return void this.#due.pop();
    this.#transfer ??= { snapshot, offset: 0, failures: 0 };
    const transfer = this.#transfer;
    const data = this.#encoder.add(await snapshot.read(transfer.offset));
    transfer.offset += data.length;
    transfer.failures = 0;
    if (transfer.offset < snapshot.totalBytes) return data;
    this.#encoder.noteSnapshot(group, snapshot.totalBytes);
    this.#saved = { count: this.#saved.count + 1, bytes: this.#saved.bytes + snapshot.totalBytes };
    [this.#transfer, this.#lostTransfers] = [undefined, 0];
    this.#due.pop();
    return data;
  }

  async #open(group: GroupId): Promise<OpenSnapshot | undefined> {
    const { main, others, allowsStale } = this.#setup;
    if (group !== MAIN_GROUP) return others?.open(group);
    others?.checkExist();
    const snapshot = await openHere(main, allowsStale);
    // Listed after the snapshot, so each group that it names is saved, unless it has been removed since.
    this.#due = [...(others?.list().toReversed() ?? []), MAIN_GROUP];
    return snapshot;
  }

  #failure(group: GroupId, cause: KeelsonError): KeelsonError {
    const { main, others } = this.#setup;
    if (main.stopReason) return main.stopReason;
    const transfer = this.#transfer;
    if (
      transfer &&
      (cause.code === 'STALE_OPERATION' || ++transfer.failures >= MAX_READ_FAILURES)
    ) {
      this.#transfer = undefined;
      if (transfer.offset > 0) this.#lostTransfers++;
    }
    const name = group === MAIN_GROUP ? 'group 0' : `group ${others?.nameOf(group)}`;
    const problem = `Cannot save ${name}: ${cause.message}`;
    if (cause.code === 'UNSUPPORTED_VERSION') return new KeelsonError(cause.code, problem);
    const code = this.#lostTransfers < MAX_TRANSFERS ? 'CLUSTER_UNAVAILABLE' : 'STALE_OPERATION';
    return new KeelsonError(code, problem, { cause });
  }
}
