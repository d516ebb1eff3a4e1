import { keelson } from '#proto/store';
import { KeelsonError, unreachable } from '../platform/errors.ts';
import { type ByteString, fromBytes, toBytes } from './byte-string.ts';
import type { Write } from './requests.ts';

const { Command } = keelson.store;

/** A write as it is stored in the log. */
export function encodeCommand(write: Write): Uint8Array {
  return Command.encode(toStored(write)).finish();
}

export function decodeCommand(bytes: Uint8Array): Write {
  const { put, delete: removal, compareAndSwap: swap } = Command.decode(bytes);
  if (put) return { type: 'put', key: fromField(put.key), value: fromField(put.value) };
  if (removal) return { type: 'delete', key: fromField(removal.key) };
  if (swap) {
    const expected = swap.expected ? fromBytes(swap.expected) : undefined;
    const [key, value] = [fromField(swap.key), fromField(swap.value)];
    return { type: 'compareAndSwap', key, expected, value };
  }
  // To skip it would leave this replica different from those that know it.
  throw new KeelsonError('UNSUPPORTED_VERSION', 'The command was written by a newer release');
}

function toStored(write: Write): keelson.store.ICommand {
  const key = toBytes(write.key);
  switch (write.type) {
    case 'put':
      return { put: { key, value: toBytes(write.value) } };
    case 'delete':
      return { delete: { key } };
    case 'compareAndSwap': {
      const expected = write.expected === undefined ? null : toBytes(write.expected);
      return { compareAndSwap: { key, expected, value: toBytes(write.value) } };
    }
    default:
      return unreachable(write);
  }
}

function fromField(field: Uint8Array | null | undefined): ByteString {
  return field?.length ? fromBytes(field) : ('' as ByteString);
}
