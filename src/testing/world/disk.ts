import { posix } from 'node:path';
import { KeelsonError } from '../../base/errors.ts';
import type { FileSystem } from '../../platform/files/file-system.ts';
import type { Random } from '../../platform/random.ts';
import { Directory } from './directory.ts';
import { type Disk, type DiskOperation, type DiskUser, DiskView, noRoom } from './disk-view.ts';
import { PagedFile } from './paged-file.ts';

/** One machine's disk and its kernel's cache. They outlive each process that uses them. */
export class SimulatedDisk implements Disk {
  /** How long an operation takes. It has its effect at the end of that time. */
  latencyMs: (operation: DiskOperation) => number = (operation) =>
    operation === 'flush' ? 1 : 0.05;
  /** Told after each operation has had its effect, before its process hears of it. */
  onOperation: (operation: DiskOperation, path: string) => void = () => {};
  /** While it is full, no file can be created, and a write stops where its file would grow. */
  isFull = false;
  /** Where it is false, no change of a name is ever sure to outlast a power failure. */
  canFlushDirectory = true;
  /** The code, such as `EMFILE`, with which the opening of a file or a directory is to fail. */
  openFailure: (path: string) => string | undefined = () => undefined;
  /** While it is set, the lease on a locked directory has run out, and this is its renewal. */
  leaseRenewal: Promise<void> | undefined;
  readonly #random: Random;
  readonly #directories = new Map<string, Directory>([['/', new Directory()]]);
  readonly #lockHolders = new Map<string, DiskUser>();
  #users: DiskUser[] = [];
  #failsNextFlush = false;
  /** While flushes hang, those that have begun. */
  #hungFlushes: (() => void)[] | undefined;

  constructor(random: Random) {
    this.#random = random;
  }

  /** Every file's path, sorted. */
  get paths(): string[] {
    return [...this.#directories]
      .flatMap(([path, { files }]) => [...files.keys()].map((name) => posix.join(path, name)))
      .sort();
  }

  /** The disk as one process sees it. What is under way when that process dies never happens. */
  mount(user: DiskUser): FileSystem {
    this.#users = [...this.#users.filter(({ isDead }) => !isDead), user];
    return new DiskView(this, user);
  }

  /**
   * Kills every process on the machine. Each page and each change of a name that was not flushed
   * survives with the chance `keptShare`.
   */
  losePower(keptShare: number = this.#random()): void {
    for (const user of this.#users) user.kill();
    for (const directory of this.#directories.values())
      directory.losePower(this.#random, keptShare);
    const files = new Set(this.paths.map((path) => this.file(path)));
    for (const file of files) file.losePower(this.#random, keptShare);
  }

  /** The next flush of a file fails and gives up on its pages. Later ones report success. */
  failNextFlush(): void {
    this.#failsNextFlush = true;
  }

  /** No flush ends until `releaseFlushes`. */
  hangFlushes(): void {
    this.#hungFlushes ??= [];
  }

  releaseFlushes(): void {
    const flushes = this.#hungFlushes ?? [];
    this.#hungFlushes = undefined;
    for (const flush of flushes) flush();
  }

  /** Ends every fault. Damage that is done stays. */
  heal(): void {
    this.isFull = false;
    this.#failsNextFlush = false;
    this.releaseFlushes();
  }

  flipBit(path: string, offset: number, bit = 0): void {
    this.file(path).flipBit(offset, bit);
  }

  /** Puts an empty disk in the machine, and kills every process on it. */
  wipe(): void {
    for (const user of this.#users) user.kill();
    this.#directories.clear();
    this.#directories.set('/', new Directory());
  }

  /** Replaces all that it holds with what another disk's files hold now, as `cp -r` would. */
  copyFrom(source: SimulatedDisk): void {
    this.wipe();
    for (const path of source.#directories.keys()) this.makeDirectory(path);
    for (const path of source.paths) {
      const [file, directory] = [new PagedFile(), this.directory(posix.dirname(path))];
      file.write(0, source.file(path).read(0, Number.POSITIVE_INFINITY));
      file.persist(file.dirtyPages);
      directory.change([[posix.basename(path), file]]);
      directory.persist(directory.pendingChanges);
    }
  }

  /** For a test to look at or to damage, with no time passing. */
  file(path: string): PagedFile {
    const file = this.directory(posix.dirname(path)).files.get(posix.basename(path));
    if (!file) throw missing(path);
    return file;
  }

  directory(path: string): Directory {
    const directory = this.#directories.get(posix.resolve('/', path));
    if (!directory) throw missing(path);
    return directory;
  }

  list(path: string): string[] {
    const parent = posix.resolve('/', path);
    const directories = [...this.#directories.keys()]
      .filter((each) => each !== '/' && posix.dirname(each) === parent)
      .map((each) => posix.basename(each));
    return [...this.directory(path).files.keys(), ...directories].sort();
  }

  makeDirectory(path: string): void {
    const absolute = posix.resolve('/', path);
    if (this.#directories.has(absolute)) return;
    if (this.isFull) throw noRoom('create the directory', path);
    this.makeDirectory(posix.dirname(absolute));
    this.#directories.set(absolute, new Directory());
  }

  renameDirectory(from: string, to: string): boolean {
    const [source, target] = [posix.resolve('/', from), posix.resolve('/', to)];
    if (!this.#directories.has(source)) return false;
    if (this.#directories.has(target)) this.removeDirectory(target);
    for (const [path, directory] of [...this.#directories]) {
      if (!`${path}/`.startsWith(`${source}/`)) continue;
      this.#directories.delete(path);
      this.#directories.set(target + path.slice(source.length), directory);
    }
    return true;
  }

  removeDirectory(path: string): void {
    if (this.list(path).length > 0)
      throw new KeelsonError('STORAGE_IO_ERROR', `Cannot remove ${path}: ENOTEMPTY`);
    this.#directories.delete(posix.resolve('/', path));
  }

  /** Returns the way to release the lock. */
  lock(path: string, user: DiskUser): () => void {
    const absolute = posix.resolve('/', path);
    this.directory(path);
    if (this.#lockHolders.get(absolute)?.isDead === false) {
      throw new KeelsonError('DIRECTORY_IN_USE', `${path} is in use by another running node`);
    }
    this.#lockHolders.set(absolute, user);
    return () => void this.#lockHolders.delete(absolute);
  }

  whenFlushesMove(flush: () => void): void {
    if (this.#hungFlushes) this.#hungFlushes.push(flush);
    else flush();
  }

  flushPages(path: string, file: PagedFile, pages: readonly number[]): void {
    if (!this.#failsNextFlush) {
      file.persist(pages);
      return;
    }
    this.#failsNextFlush = false;
    file.markClean();
    throw new KeelsonError('STORAGE_IO_ERROR', `Cannot flush ${path}: EIO: i/o error`);
  }
}

function missing(path: string): KeelsonError {
  const problem = `Cannot open ${path}: ENOENT: no such file or directory`;
  return new KeelsonError('STORAGE_IO_ERROR', problem, { cause: { code: 'ENOENT' } });
}
