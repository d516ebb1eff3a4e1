import { posix } from 'node:path';
import { KeelsonError } from '../../base/errors.ts';
import type { DirectoryLock, File, FileSystem } from '../../platform/files/file-system.ts';
import type { Directory } from './directory.ts';
import { PagedFile } from './paged-file.ts';
import type { ProcessClock } from './process-clock.ts';

/** A process that uses a disk. */
export type DiskUser = Pick<ProcessClock, 'afterExactly' | 'isDead' | 'kill'>;

export type DiskOperation = 'read' | 'write' | 'flush' | 'name';

/** What the processes of one machine share. Nothing here takes time: the view adds that. */
export interface Disk {
  readonly isFull: boolean;
  readonly canFlushDirectory: boolean;
  readonly leaseRenewal: Promise<void> | undefined;
  openFailure(path: string): string | undefined;
  latencyMs(operation: DiskOperation): number;
  onOperation(operation: DiskOperation, path: string): void;
  file(path: string): PagedFile;
  directory(path: string): Directory;
  list(path: string): string[];
  makeDirectory(path: string): void;
  /** Gives false if `from` is no directory. */
  renameDirectory(from: string, to: string): boolean;
  removeDirectory(path: string): void;
  lock(path: string, user: DiskUser): () => void;
  whenFlushesMove(flush: () => void): void;
  flushPages(path: string, file: PagedFile, pages: readonly number[]): void;
}

export function noRoom(verb: string, path: string): KeelsonError {
  return new KeelsonError('DISK_FULL', `Cannot ${verb} ${path}: ENOSPC: no space left on device`);
}

/** One process's file operations on a simulated disk. */
export class DiskView implements FileSystem {
  readonly #disk: Disk;
  readonly #user: DiskUser;

  constructor(disk: Disk, user: DiskUser) {
    this.#disk = disk;
    this.#user = user;
  }

  makeDirectory(path: string): Promise<void> {
    return this.#perform('name', path, () => this.#disk.makeDirectory(path));
  }

  list(directory: string): Promise<string[]> {
    return this.#opening('read', directory, () => this.#disk.list(directory));
  }

  create(path: string): Promise<File> {
    return this.#opening('name', path, () => {
      if (this.#disk.isFull) throw noRoom('create', path);
      const directory = this.#disk.directory(posix.dirname(path));
      const existing = directory.files.get(posix.basename(path));
      const file = existing ?? new PagedFile();
      if (existing) existing.truncate(0);
      else directory.change([[posix.basename(path), file]]);
      return this.#handle(path, file, 'write');
    });
  }

  open(path: string, access: 'read' | 'write'): Promise<File> {
    return this.#opening('read', path, () => this.#handle(path, this.#disk.file(path), access));
  }

  rename(from: string, to: string): Promise<void> {
    return this.#perform('name', to, () => {
      if (this.#disk.renameDirectory(from, to)) return;
      const source = this.#disk.directory(posix.dirname(from));
      const target = this.#disk.directory(posix.dirname(to));
      const unlink = [posix.basename(from), undefined] as const;
      const link = [posix.basename(to), this.#disk.file(from)] as const;
      if (source !== target) source.change([unlink]);
      target.change(source === target ? [unlink, link] : [link]);
    });
  }

  remove(path: string): Promise<void> {
    return this.#perform('name', path, () => {
      this.#disk.directory(posix.dirname(path)).change([[posix.basename(path), undefined]]);
    });
  }

  readonly removeDirectory = (path: string): Promise<void> =>
    this.#perform('name', path, () => this.#disk.removeDirectory(path));

  async flushDirectory(path: string): Promise<void> {
    if (!this.#disk.canFlushDirectory) return;
    const directory = this.#disk.directory(path);
    const changes = directory.pendingChanges;
    return this.#opening('flush', path, () => directory.persist(changes));
  }

  lockDirectory(path: string): Promise<DirectoryLock> {
    return this.#perform('read', path, () => {
      const release = this.#disk.lock(path, this.#user);
      return {
        canFlushDirectory: this.#disk.canFlushDirectory,
        checkLease: () => this.#disk.leaseRenewal,
        checkPath: () => this.#disk.leaseRenewal,
        revocablePathTo: async (folder) => folder,
        release: () => this.#perform('read', path, release),
      };
    });
  }

  #handle(path: string, file: PagedFile, access: 'read' | 'write'): File {
    let isOpen = true;
    const use = <Value>(operation: DiskOperation, effect: () => Value): Promise<Value> => {
      if (isOpen && (operation !== 'write' || access === 'write')) {
        return this.#perform(operation, path, effect);
      }
      const problem = `Cannot ${operation} ${path}: EBADF: bad file descriptor`;
      return Promise.reject(new KeelsonError('STORAGE_IO_ERROR', problem));
    };
    return {
      size: () => use('read', () => file.size),
      read: (offset, length) => use('read', () => file.read(offset, length)),
      write: (offset, data) =>
        use('write', () => {
          const room = this.#disk.isFull ? Math.max(0, file.size - offset) : data.length;
          file.write(offset, data.subarray(0, room));
          if (room < data.length) throw noRoom('write', path);
        }),
      truncate: (size) => use('write', () => file.truncate(size)),
      flush: () => {
        // A flush promises nothing about what is written after it began.
        const pages = file.dirtyPages;
        return use('flush', () => this.#disk.flushPages(path, file, pages));
      },
      close: async () => {
        isOpen = false;
      },
    };
  }

  /** An operation that needs a descriptor. */
  #opening<Value>(operation: DiskOperation, path: string, effect: () => Value): Promise<Value> {
    const code = this.#disk.openFailure(path);
    if (code === undefined) return this.#perform(operation, path, effect);
    const problem = `Cannot open ${path}: ${code}`;
    return Promise.reject(new KeelsonError('STORAGE_IO_ERROR', problem, { cause: { code } }));
  }

  #perform<Value>(operation: DiskOperation, path: string, effect: () => Value): Promise<Value> {
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        try {
          const value = effect();
          this.#disk.onOperation(operation, path);
          if (!this.#user.isDead) resolve(value);
        } catch (error) {
          reject(error);
        }
      };
      const begin = (): void =>
        void this.#user.afterExactly(this.#disk.latencyMs(operation), finish);
      if (operation === 'flush') this.#disk.whenFlushesMove(begin);
      else begin();
    });
  }
}
