import { type ByteString, NO_BYTES } from '../../base/byte-string.ts';
import { isOneKey, keyRange } from '../../protocol/ranges.ts';
import type { KeyRange } from '../../protocol/requests.ts';

/** As a key it is the first of all, and as the end of a range it means that there is none. */
export const ZERO_BYTE = '\0' as ByteString;

/** A range as etcd writes it. */
export interface Span {
  readonly key: ByteString;
  readonly rangeEnd: ByteString;
}

export function rangeOf({ key, rangeEnd }: Span): KeyRange {
  if (rangeEnd === NO_BYTES) return keyRange(key);
  return { start: key, end: rangeEnd === ZERO_BYTE ? undefined : rangeEnd };
}

export function spanOf(range: KeyRange): Span {
  return { key: range.start, rangeEnd: isOneKey(range) ? NO_BYTES : (range.end ?? ZERO_BYTE) };
}
