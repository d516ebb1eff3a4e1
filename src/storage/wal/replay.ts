import { KeelsonError, unreachable } from '../../base/errors.ts';
import type { File, FileSystem } from '../../platform/files/file-system.ts';
import type { GroupId } from '../../protocol/ids.ts';
import { LOG_START } from '../../raft/entry.ts';
import { damaged, withFile } from '../whole-file.ts';
import { decodeCheckpoint } from './checkpoint.ts';
import { LogIndex, type Span } from './log-index.ts';
import { countEntries, decodeRecord, type StoredRecord } from './records.ts';
import { decodeSegmentHeader, newSegment, type Segment, segmentPath } from './segment.ts';
import type { Reach } from './state-file.ts';

/** What the files of a log hold. */
export interface Replayed {
  readonly segments: Segment[];
  readonly indexes: Map<GroupId, LogIndex>;
  /** The last write that reached the newest segment. Nothing shows that it was flushed. */
  readonly lastWrite: { readonly offset: number; readonly data: Buffer } | undefined;
  /** Whether the remains of a write that never finished follow it. */
  readonly isTorn: boolean;
}

interface Extent {
  readonly first: number;
  readonly last: number;
  readonly clusterId: string;
  readonly reached: Reach;
}

/** Reads and checks the segments from `first` to `last`. It changes no file. */
export async function replay(
  files: FileSystem,
  directory: string,
  { first, last, clusterId, reached }: Extent,
): Promise<Replayed> {
  const segments: Segment[] = [];
  const indexes = new Map<GroupId, LogIndex>();
  let lastWrite: Replayed['lastWrite'];
  let isTorn = false;
  // One buffer serves for all the segments. Only the last one's bytes are kept.
  let buffer = Buffer.alloc(0);
  const read = async (file: File): Promise<Buffer> => {
    const size = await file.size();
    if (size > buffer.length) buffer = Buffer.allocUnsafe(size);
    return file.read(0, size, buffer);
  };

  for (let sequence = first; sequence <= last; sequence++) {
    const path = segmentPath(directory, sequence);
    const data = await withFile(files.open(path, 'read'), read);
    const segment = newSegment(directory, decodeSegmentHeader(path, data));
    if (segment.sequence !== sequence || segment.clusterId !== clusterId) {
      throw damaged(path, 0, 'it belongs to another log');
    }
    const previous = segments.at(-1);
    if (previous && previous.bytes !== segment.previousBytes) {
      throw damaged(previous.path, previous.bytes, 'a flushed record is unreadable');
    }
    segments.push(segment);
    const offset = replayRecords(segment, data, indexes, previous === undefined);
    if (sequence === reached.segment && segment.bytes < reached.bytes) {
      throw damaged(path, segment.bytes, 'a flushed record is unreadable');
    }
    if (sequence < last) continue;
    checkTail(segment, data);
    lastWrite = { offset, data: data.subarray(offset, segment.bytes) };
    isTorn = data.subarray(segment.bytes).some((byte) => byte !== 0);
  }

  for (const [group, { firstMissingIndex }] of indexes) {
    if (firstMissingIndex === undefined) continue;
    const problem = `The log in ${directory} lacks entry ${firstMissingIndex} of group ${group}`;
    throw new KeelsonError('DATA_CORRUPTION', `${problem}: an older segment is missing`);
  }
  return { segments, indexes, lastWrite, isTorn };
}

/** Advances `segment.bytes` over each whole record. Returns where the last write began. */
function replayRecords(
  segment: Segment,
  data: Buffer,
  indexes: Map<GroupId, LogIndex>,
  isOldest: boolean,
): number {
  for (let lastWriteOffset = segment.bytes; ; ) {
    const record = decodeRecord(data.subarray(segment.bytes), segment.salt, segment.bytes);
    if (!record) return lastWriteOffset;
    replayRecord(record, segment, indexes, isOldest);
    lastWriteOffset = record.flushedBytes;
    segment.bytes += record.bytes;
  }
}

function replayRecord(
  record: StoredRecord,
  segment: Segment,
  indexes: Map<GroupId, LogIndex>,
  isOldest: boolean,
): void {
  const { type, group, index, term } = record;
  if (type === 'seal') return;
  if (type === 'checkpoint') {
    // It stands in for the segments that are gone. A later one says what is known already.
    if (isOldest) for (const [each, log] of decodeCheckpoint(record.body)) indexes.set(each, log);
    return;
  }
  const log = indexes.get(group) ?? new LogIndex();
  indexes.set(group, log);
  switch (type) {
    case 'entries':
      if (index !== log.lastIndex + 1) {
        throw damaged(segment.path, segment.bytes, `entry ${index} follows entry ${log.lastIndex}`);
      }
      log.append(spanOf(record, segment));
      break;
    case 'rewrite':
      log.replace(spanOf(record, segment));
      break;
    case 'truncate':
      log.truncate(index);
      break;
    case 'purge':
      log.purge({ index, term });
      break;
    case 'reset':
      log.reset({ index, term });
      break;
    case 'commit':
      log.commit(index);
      break;
    case 'remove':
      log.reset(LOG_START);
      indexes.delete(group);
      break;
    default:
      unreachable(type);
  }
}

function spanOf(record: StoredRecord, segment: Segment): Span {
  const { index: firstIndex, term, bytes } = record;
  const lastIndex = firstIndex + countEntries(record) - 1;
  const offset = segment.bytes;
  return { firstIndex, lastIndex, isCut: false, term, segment, offset, bytes, cached: undefined };
}

/**
 * A crash can leave any part of the last write, so whole records may follow a torn one. But if one
 * of them was written after the unreadable bytes were flushed, those bytes are damage.
 */
function checkTail({ path, salt, bytes }: Segment, data: Buffer): void {
  const mark = Buffer.alloc(4);
  mark.writeUInt32LE(salt);
  for (let at = data.indexOf(mark, bytes); at !== -1; at = data.indexOf(mark, at + 1)) {
    const later = decodeRecord(data.subarray(at), salt, at);
    if (later && later.flushedBytes > bytes) {
      throw damaged(path, bytes, 'a flushed record is unreadable');
    }
  }
}
