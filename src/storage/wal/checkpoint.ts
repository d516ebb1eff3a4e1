// The record that begins each segment, so that a replay can start there: the ends of every log.
import type { GroupId } from '../../protocol/ids.ts';
import { LogIndex } from './log-index.ts';

export const CHECKPOINT_BYTES_PER_GROUP = 36;

export function encodeCheckpoint(indexes: ReadonlyMap<GroupId, LogIndex>): Buffer {
  const body = Buffer.allocUnsafe(indexes.size * CHECKPOINT_BYTES_PER_GROUP);
  let at = 0;
  for (const [group, { base, lastIndex, committedIndex }] of indexes) {
    if (lastIndex === 0) continue;
    body.writeUInt32LE(group, at);
    body.writeDoubleLE(base.index, at + 4);
    body.writeDoubleLE(base.term, at + 12);
    body.writeDoubleLE(lastIndex, at + 20);
    body.writeDoubleLE(committedIndex, at + 28);
    at += CHECKPOINT_BYTES_PER_GROUP;
  }
  return body.subarray(0, at);
}

/** The logs lack their entries. Later records must drop each of those, or rewrite it. */
export function* decodeCheckpoint(body: Buffer): Generator<[GroupId, LogIndex]> {
  for (let at = 0; at < body.length; at += CHECKPOINT_BYTES_PER_GROUP) {
    const log = new LogIndex();
    log.base = { index: body.readDoubleLE(at + 4), term: body.readDoubleLE(at + 12) };
    log.lastIndex = body.readDoubleLE(at + 20);
    log.committedIndex = body.readDoubleLE(at + 28);
    yield [body.readUInt32LE(at), log];
  }
}
