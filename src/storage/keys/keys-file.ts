import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { databaseError } from '../database/database.ts';
import type { KeyDatabase, Row } from './key-database.ts';
import type { KeysFolder } from './keys-folder.ts';

const ADVICE =
  'if the node has peers, `keelson repair` lets them fill it again; if not, restore a backup';

export interface KeysFileSetup {
  readonly folder: KeysFolder;
  readonly group: GroupId;
  /** Told of each failure, whoever made the call: no state that rests on the file can be trusted then. */
  failed(error: KeelsonError): void;
}

/** One database of a `KeysFolder`. A new one gets its file with its first write. */
export class KeysFile implements KeyDatabase {
  readonly name: string;
  /** The size of the file after the last write. What the next adds may yet be lost. */
  flushedBytes = 0;
  readonly #setup: KeysFileSetup;
  #database: KeyDatabase | undefined;
  #writing: Promise<unknown> | undefined;
  #isClosed = false;

  /** `leastBytes` is a size that the file is known to have had. */
  static async open(setup: KeysFileSetup, name: string, leastBytes: number): Promise<KeysFile> {
    const file = new KeysFile(setup, name);
    const bytes = await setup.folder.sizeOf(name);
    if (bytes === 0) throw file.damaged('it is missing or empty');
    if (bytes < leastBytes) throw file.damaged(`it has ${bytes} bytes, and had ${leastBytes}`);
    file.#database = await setup.folder.open(name).catch((error) => {
      throw file.#fail(error);
    });
    return file;
  }

  constructor(setup: KeysFileSetup, name: string) {
    this.name = name;
    this.#setup = setup;
  }

  get(key: string): Buffer | undefined {
    try {
      return this.#readable?.get(key);
    } catch (error) {
      throw this.#fail(error);
    }
  }

  *scan(start: string, end: string, isReversed: boolean): Generator<Row> {
    try {
      yield* this.#readable?.scan(start, end, isReversed) ?? [];
    } catch (error) {
      throw this.#fail(error);
    }
  }

  async write(rows: ReadonlyMap<string, Buffer | null>): Promise<void> {
    const { folder, group } = this.#setup;
    const writing = folder.inTurn(async () => {
      this.#database = this.#readable ?? (await folder.create(group, this.name));
      await this.#database.write(rows);
      this.flushedBytes = await folder.sizeOf(this.name);
    });
    this.#writing = writing.catch(() => {});
    await writing.catch(async (cause) => {
      throw this.#fail(cause instanceof KeelsonError ? cause : await this.#explained(cause));
    });
  }

  /** Reports what was found in the file, and gives the error to throw. */
  damaged(problem: string): KeelsonError {
    return this.#fail(new KeelsonError('DATA_CORRUPTION', `${this.#path} is damaged: ${problem}`));
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await this.#writing;
    await this.#database?.close();
  }

  get #path(): string {
    return this.#setup.folder.pathOf(this.name);
  }

  get #readable(): KeyDatabase | undefined {
    if (this.#isClosed) throw new KeelsonError('CLOSED', `${this.#path} has been closed`);
    return this.#database;
  }

  /** LMDB reports a write that was cut short as an error of the device. */
  async #explained(cause: unknown): Promise<unknown> {
    const reason = messageOf(cause);
    if (!/Input\/output error/.test(reason)) return cause;
    const isFull = await this.#setup.folder.isDiskFull();
    const guess = isFull
      ? 'No space left on the disk'
      : 'the disk is failing or was full, or the file is too large';
    return new Error(`${guess} (${reason})`, { cause });
  }

  #fail(cause: unknown): KeelsonError {
    const found = databaseError(this.#path, cause);
    const error =
      found.code === 'DATA_CORRUPTION'
        ? new KeelsonError(found.code, `${found.message}; ${ADVICE}`, { cause })
        : found;
    if (!this.#isClosed) this.#setup.failed(error);
    return error;
  }
}
