import { type Stats, statSync } from 'node:fs';
import { type FileHandle, lstat, open, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { performance } from 'node:perf_hooks';
import { KeelsonError, messageOf } from '../../../base/errors.ts';
import { ifMissing, isOutOfDescriptors } from '../error-codes.ts';
import type { Holder } from './holder.ts';
import { encodeCount, encodeLease, RENEW_MS, readLease, VALID_MS } from './lease-file.ts';

export interface LeaseSetup {
  readonly path: string;
  readonly self: Holder;
  /** The holder's socket in the directory. A release that knows no leases removes it as it enters. */
  readonly socketPath: string | undefined;
}

const ignore = (): void => {};

/** The holder's side of a lease file: renews it, and finds out when it has been lost. */
export class Lease {
  readonly #setup: LeaseSetup;
  /** Stays open, so that a renewal needs no free descriptor. */
  readonly #handle: FileHandle;
  readonly #file: Stats;
  #count = 0;
  #renewedAt = { monotonicMs: Number.NEGATIVE_INFINITY, wallMs: 0 };
  #renewal: Promise<void> | undefined;
  #lookUp: Promise<void> = Promise.resolve();
  #nextLookUp: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #end: KeelsonError | undefined;

  /** Puts the file in place, whole. The lease counts only from its first renewal. */
  static async place(setup: LeaseSetup): Promise<Lease> {
    const draft = `${setup.path}.new`;
    try {
      const created = await open(draft, 'wx', 0o644);
      await created
        .writeFile(encodeLease(setup.self))
        .then(() => created.datasync())
        .finally(() => created.close());
      await rename(draft, setup.path);
      const handle = await open(setup.path, 'r+');
      return new Lease(setup, handle, await handle.stat());
    } catch (error) {
      for (const path of [draft, setup.path]) await rm(path, { force: true }).catch(ignore);
      throw error;
    }
  }

  private constructor(setup: LeaseSetup, handle: FileHandle, file: Stats) {
    this.#setup = setup;
    this.#handle = handle;
    this.#file = file;
  }

  /** Renews it now, and from then on. */
  begin(): Promise<void> {
    this.#timer = setInterval(() => void this.#renew().catch(ignore), RENEW_MS).unref();
    return this.#renew();
  }

  /** A lease that has run out is renewed if nobody has taken it, so a laptop may sleep. */
  checkLease(): Promise<void> | undefined {
    if (this.#end) return Promise.reject(this.#end);
    const { monotonicMs, wallMs } = this.#renewedAt;
    // The monotonic clock stands still while a machine sleeps. A step of the other costs one renewal.
    const ageMs = Math.max(performance.now() - monotonicMs, Date.now() - wallMs);
    if (ageMs < VALID_MS) return undefined;
    // A takeover begins with a rename, which a local disk shows at once. So a renewal that is stuck
    // behind the host application's work on Node's threads need not hold up the node.
    return this.#isShared ? this.#renew().then(() => this.checkLease()) : this.#lookUpAtOnce();
  }

  checkPath(): Promise<void> | undefined {
    return this.#isShared ? this.#queueLookUp() : this.#lookUpAtOnce();
  }

  async release(): Promise<void> {
    this.#end ??= new KeelsonError('CLOSED', `${dirname(this.#setup.path)} has been closed`);
    clearInterval(this.#timer);
    await Promise.allSettled([this.#renewal, this.#lookUp]);
    await this.#handle.close().catch(ignore);
    await rm(this.#setup.path, { force: true }).catch(ifMissing);
  }

  get #isShared(): boolean {
    return this.#setup.self.fileSystem === 'unknown';
  }

  /** Answered from the kernel's memory, even while the disk hangs. */
  #lookUpAtOnce(): Promise<void> | undefined {
    try {
      if (!this.#isOwn(statSync(this.#setup.path, { throwIfNoEntry: false }))) this.#loseFile();
    } catch (error) {
      this.#lose(`its lease file cannot be found: ${messageOf(error)}`, error);
    }
    return this.#end && Promise.reject(this.#end);
  }

  #renew(): Promise<void> {
    this.#renewal ??= this.#orLose(() => this.#raiseCount()).finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  /**
   * The holder writes and then looks for the name. One who takes over removes the name and then
   * reads. So at least one of them sees what the other did.
   */
  async #raiseCount(): Promise<void> {
    const { path, socketPath } = this.#setup;
    const beganAt = { monotonicMs: performance.now(), wallMs: Date.now() };
    const count = encodeCount(++this.#count);
    await this.#handle.write(count, 0);
    // All who share a local disk share its cache, so an idle node need not flush it.
    if (this.#isShared) await this.#handle.datasync();
    const isInPlace = await readLease(path).then(
      (text) => text?.startsWith(count),
      (error) => this.#isInPlaceWithoutOpening(error),
    );
    if (!isInPlace) this.#loseFile();
    else if (socketPath && !(await lstat(socketPath).catch(ifMissing)))
      this.#lose('its lock socket has been removed');
    else this.#renewedAt = beganAt;
  }

  /** One at a time and in order. All who ask meanwhile share the next. */
  #queueLookUp(): Promise<void> {
    this.#nextLookUp ??= this.#lookUp.then(async () => {
      this.#nextLookUp = undefined;
      await this.#orLose(async () => {
        if (!(await this.#isInPlace())) this.#loseFile();
      });
      await this.checkLease();
    });
    this.#lookUp = this.#nextLookUp.catch(ignore);
    return this.#nextLookUp;
  }

  /** By opening the file, since NFS and FUSE answer a `stat` from their caches. */
  async #isInPlace(): Promise<boolean> {
    try {
      const handle = await open(this.#setup.path, 'r').catch(ifMissing);
      const found = await handle?.stat().finally(() => void handle.close().catch(ignore));
      // Some file systems give an open file a new number.
      return found !== undefined && (this.#isOwn(found) || (await this.#isOpenFile(found)));
    } catch (error) {
      return this.#isInPlaceWithoutOpening(error);
    }
  }

  async #isInPlaceWithoutOpening(error: unknown): Promise<boolean> {
    if (!isOutOfDescriptors(error)) throw error;
    const found = await stat(this.#setup.path).catch(ifMissing);
    return found !== undefined && this.#isOpenFile(found);
  }

  #isOwn(found: Stats | undefined): boolean {
    return found?.ino === this.#file.ino && found.dev === this.#file.dev;
  }

  async #isOpenFile({ ino }: Stats): Promise<boolean> {
    return (await this.#handle.stat()).ino === ino;
  }

  async #orLose(check: () => Promise<void>): Promise<void> {
    try {
      if (!this.#end) await check();
    } catch (error) {
      this.#lose(`its lease cannot be renewed: ${messageOf(error)}`, error);
    }
    if (this.#end) throw this.#end;
  }

  #loseFile(): void {
    this.#lose('another node has taken it over, or it has been removed, renamed or replaced');
  }

  #lose(reason: string, cause?: unknown): void {
    if (this.#end) return;
    const message = `This node has lost the directory ${dirname(this.#setup.path)}: ${reason}`;
    this.#end = new KeelsonError('STORAGE_IO_ERROR', message, { cause });
    clearInterval(this.#timer);
  }
}
