// What the quota and the history are charged. Replicas must refuse the same write, whatever their
// release and however they hold their keys, so these formulas are part of the stored format.

const KEY_OVERHEAD_BYTES = 200;
const CHANGE_OVERHEAD_BYTES = 192;

export function entryBytes(keyLength: number, valueLength: number): number {
  return KEY_OVERHEAD_BYTES + keyLength + valueLength;
}

/** A change keeps the value that it replaced. */
export function changeBytes(keyLength: number, replacedLength: number): number {
  return CHANGE_OVERHEAD_BYTES + keyLength + replacedLength;
}
