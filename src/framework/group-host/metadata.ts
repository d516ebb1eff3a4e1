import type { ByteString } from '../../base/byte-string.ts';
import { Observable, type StateStream } from '../../base/observable.ts';
import { checkWaitOptions, type WaitOptions } from '../../base/wait.ts';
import {
  type Bytes,
  bytesArgument,
  consistencyArgument,
  invalidArgument,
} from '../../client/arguments.ts';
import { Entry } from '../../client/keys/entry.ts';
import { checkOptions, WAIT_OPTIONS } from '../../client/option-names.ts';
import { NO_LEASE } from '../../protocol/requests.ts';
import {
  METADATA_LIMITS,
  type MetadataRecord,
  type MetadataResult,
} from '../../shard/directory/metadata-map.ts';
import type { Registry } from '../../shard/directory/registry.ts';
import { MACHINE_READ_OPTIONS, type MachineReadOptions } from '../machine.ts';

/** The options of the metadata's `put` and `delete`. */
export interface MetadataWriteOptions extends WaitOptions {
  /** Changes nothing unless the key's `revision` is this. With 0, unless the key is absent. */
  readonly ifRevision?: number | undefined;
}

/** The options of the metadata's `list`. */
export interface MetadataListOptions extends MachineReadOptions {
  /** Only the keys that begin with this. */
  readonly prefix?: Bytes | undefined;
}

const WRITE_OPTIONS = { ...WAIT_OPTIONS, ifRevision: true } as const;

/** A small map that every node holds, for what an application keeps beside its groups. */
export class Metadata {
  readonly #registry: Registry;

  /** @internal */
  constructor(registry: Registry) {
    this.#registry = registry;
  }

  /** Linearizable by default. An `eventual` read needs no other node. */
  async get(key: Bytes, options: MachineReadOptions = {}): Promise<Entry | undefined> {
    const bytes = keyArgument(key);
    await this.#untilFresh(checkOptions('metadata.get', options, MACHINE_READ_OPTIONS));
    const record = this.#registry.directory.metadata.get(bytes);
    return record && entryOf(record);
  }

  /** All entries, or those under a prefix, at one instant and in byte order. */
  async list(options: MetadataListOptions = {}): Promise<Entry[]> {
    checkOptions('metadata.list', options, { ...MACHINE_READ_OPTIONS, prefix: true });
    const prefix = bytesArgument('prefix', options.prefix ?? '');
    await this.#untilFresh(options);
    return this.#registry.directory.metadata.list(prefix).map(entryOf);
  }

  /** Resolves once this node has applied it. `revision` is that of the map then, and if `written`, of the key. */
  async put(
    key: Bytes,
    value: Bytes,
    options: MetadataWriteOptions = {},
  ): Promise<{ readonly revision: number; readonly written: boolean }> {
    const bytes = within('value', bytesArgument('value', value), METADATA_LIMITS.valueBytes);
    checkOptions('metadata.put', options, WRITE_OPTIONS);
    const { revision, isChanged } = await this.#write(keyArgument(key), bytes, options);
    return { revision, written: isChanged };
  }

  /** Resolves once this node has applied it. `deleted` is false if there was no such key, or `ifRevision` did not match. */
  async delete(
    key: Bytes,
    options: MetadataWriteOptions = {},
  ): Promise<{ readonly revision: number; readonly deleted: boolean }> {
    checkOptions('metadata.delete', options, WRITE_OPTIONS);
    const { revision, isChanged } = await this.#write(keyArgument(key), undefined, options);
    return { revision, deleted: isChanged };
  }

  /**
   * What `list` gives of this node's copy: now, and again after each change, until the node stops.
   * Changes that are applied together come as one, and the latest is never missed.
   */
  watch(
    options: Pick<MetadataListOptions, 'prefix' | 'signal'> = {},
  ): StateStream<readonly Entry[]> {
    checkOptions('metadata.watch', options, { prefix: true, signal: true });
    checkWaitOptions(options);
    const prefix = bytesArgument('prefix', options.prefix ?? '');
    const { changed, directory, group } = this.#registry;
    let { revision } = directory.metadata;
    let records = directory.metadata.list(prefix);
    const entries = new Observable<readonly Entry[]>(records.map(entryOf));
    const review = (): void => {
      if (group.stopReason) entries.end();
      if (group.stopReason || directory.metadata.revision === revision) return;
      const before = records;
      ({ revision } = directory.metadata);
      records = directory.metadata.list(prefix);
      const isSame =
        records.length === before.length &&
        records.every((record, at) => record.revision === before[at]?.revision);
      if (!isSame) entries.set(records.map(entryOf));
    };
    review();
    return entries.follow(options.signal, changed.subscribe(review));
  }

  async #untilFresh({ consistency, signal, timeoutMs }: MachineReadOptions): Promise<void> {
    const { group } = this.#registry;
    checkWaitOptions({ signal, timeoutMs });
    if (group.stopReason) throw group.stopReason;
    if (!group.canRead(consistencyArgument(consistency) ?? 'linearizable'))
      await this.#registry.refresh({ signal, timeoutMs });
  }

  async #write(
    key: ByteString,
    value: ByteString | undefined,
    { ifRevision, signal, timeoutMs }: MetadataWriteOptions,
  ): Promise<MetadataResult> {
    if (ifRevision !== undefined && !(Number.isSafeInteger(ifRevision) && ifRevision >= 0))
      throw invalidArgument(`ifRevision must be a whole number from 0, not ${String(ifRevision)}`);
    const wait = await this.#registry.needSecondVersion('Metadata', { signal, timeoutMs });
    return this.#registry.changeMetadata({ type: 'metadata', key, value, ifRevision }, wait);
  }
}

function keyArgument(key: Bytes): ByteString {
  const bytes = within('key', bytesArgument('key', key), METADATA_LIMITS.keyBytes);
  if (bytes.length === 0) throw invalidArgument('The key is empty');
  return bytes;
}

function within(name: string, bytes: ByteString, limit: number): ByteString {
  if (bytes.length <= limit) return bytes;
  throw invalidArgument(`The ${name} has ${bytes.length} bytes; in metadata the limit is ${limit}`);
}

function entryOf(record: MetadataRecord): Entry {
  return new Entry({ ...record, lease: NO_LEASE, expiresAtMs: undefined });
}
