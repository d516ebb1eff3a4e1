/**
 * A bbolt file begins with two meta pages, which its transactions write in turn. Numbers are little-endian.
 *
 * | offset | bytes | field |
 * | --- | --- | --- |
 * | 16, 20, 24 | 4, 4, 4 | magic number, format version, page size |
 * | 32 | 8 | the page at the root of the tree of buckets |
 * | 56, 64 | 8, 8 | how many pages are in use; the transaction's id |
 * | 72 | 8 | FNV-1a of the bytes from 16 to here |
 */
import { KeelsonError } from '../../base/errors.ts';
import type { File } from '../../platform/files/file-system.ts';
import { damaged } from '../../storage/whole-file.ts';

const MAGIC = 0xed0cdaed;
const FORMAT_VERSION = 2;
const META_BYTES = 80;
/** That of the machine which made the file, so 4 KiB on most and 16 or 64 KiB on some. */
const PAGE_SIZES = Array.from({ length: 9 }, (_, at) => 512 << at);

const SIGNATURES: readonly (readonly [string, string])[] = [
  ['KEELSNAP', 'it is a backup of Keelson, which `keelson snapshot restore` reads'],
  ['\x1f\x8b', 'it is compressed with gzip; unpack it first'],
  ['\x28\xb5\x2f\xfd', 'it is compressed with zstd; unpack it first'],
  ['PK\x03\x04', 'it is a zip archive; unpack it first'],
];

export interface Meta {
  readonly pageBytes: number;
  readonly pageCount: number;
  readonly rootPage: number;
  readonly transaction: bigint;
}

export function notEtcd(path: string, reason: string): KeelsonError {
  return new KeelsonError('DATA_CORRUPTION', `${path} is not a snapshot of etcd: ${reason}`);
}

export async function isBoltFile(file: File): Promise<boolean> {
  return hasMagic(await file.read(0, META_BYTES));
}

/** The later of the two. As in bbolt, one that is torn is passed over. */
export async function readMeta(file: File, path: string): Promise<Meta> {
  const start = await file.read(0, META_BYTES);
  const first = metaIn(start);
  let second: Meta | undefined;
  for (const pageBytes of first ? [first.pageBytes] : PAGE_SIZES) {
    const found = metaIn(await file.read(pageBytes, META_BYTES));
    if (found?.pageBytes === pageBytes) second ??= found;
  }
  const meta = second && (!first || second.transaction > first.transaction) ? second : first;
  if (!meta) throw refusalOf(start, path);
  const [size, needed] = [await file.size(), meta.pageCount * meta.pageBytes];
  if (size < needed) throw damaged(path, size, `it is cut short of its ${needed} bytes`);
  return meta;
}

function hasMagic(page: Buffer): boolean {
  return page.length === META_BYTES && page.readUInt32LE(16) === MAGIC;
}

function metaIn(page: Buffer): Meta | undefined {
  if (!hasMagic(page) || page.readUInt32LE(20) !== FORMAT_VERSION) return undefined;
  const pageBytes = page.readUInt32LE(24);
  if (page.readBigUInt64LE(72) !== fnv1a(page.subarray(16, 72)) || !PAGE_SIZES.includes(pageBytes))
    return undefined;
  return {
    pageBytes,
    rootPage: Number(page.readBigUInt64LE(32)),
    pageCount: Number(page.readBigUInt64LE(56)),
    transaction: page.readBigUInt64LE(64),
  };
}

function refusalOf(start: Buffer, path: string): KeelsonError {
  if (start.length === 0) return notEtcd(path, 'it is empty');
  if (hasMagic(start)) {
    const version = start.readUInt32LE(20);
    if (version === FORMAT_VERSION) return damaged(path, 0, 'neither of its meta pages is whole');
    const problem = `${path} is in format ${version} of bbolt, and only ${FORMAT_VERSION} can be read`;
    return new KeelsonError('UNSUPPORTED_VERSION', problem);
  }
  if (start.length === META_BYTES && start.readUInt32BE(16) === MAGIC) {
    const problem = `${path} was written on a big-endian machine; copy that etcd with --from-etcd`;
    return new KeelsonError('UNSUPPORTED_VERSION', problem);
  }
  const text = start.toString('latin1');
  const [, reason = 'it does not begin as a bbolt database does'] =
    SIGNATURES.find(([signature]) => text.startsWith(signature)) ?? [];
  return notEtcd(path, reason);
}

function fnv1a(bytes: Buffer): bigint {
  return bytes.reduce(
    (hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n),
    0xcbf29ce484222325n,
  );
}
