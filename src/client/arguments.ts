import { isUint8Array } from 'node:util/types';
import { REQUEST_BYTES_CEILING } from '../kv/limits.ts';
import { CONSISTENCY_LEVELS, type Consistency } from '../node/consistency.ts';
import { type ByteString, fromBytes, fromText } from '../platform/byte-string.ts';
import { KeelsonError } from '../platform/errors.ts';

/** A key or a value. Text is stored as UTF-8. */
export type Bytes = string | Uint8Array;

export function invalidArgument(problem: string): KeelsonError {
  return new KeelsonError('INVALID_REQUEST', problem);
}

/** Takes a copy, so the caller is free to reuse its buffer while the call waits. */
export function bytesArgument(name: string, input: Bytes): ByteString {
  if (typeof input !== 'string' && !isUint8Array(input)) {
    const given = input === null ? 'null' : typeof input;
    throw invalidArgument(`The ${name} must be a string or a Uint8Array, not ${given}`);
  }
  if (input.length > REQUEST_BYTES_CEILING) {
    const limit = `the limit is maxRequestBytes, which is at most ${REQUEST_BYTES_CEILING}`;
    throw invalidArgument(`The ${name} has ${input.length} bytes or more; ${limit}`);
  }
  return typeof input === 'string' ? fromText(input) : fromBytes(input);
}

export function consistencyArgument(input: Consistency | undefined): Consistency | undefined {
  if (input === undefined || CONSISTENCY_LEVELS.includes(input)) return input;
  const levels = CONSISTENCY_LEVELS.join(', ');
  throw invalidArgument(`consistency must be one of ${levels}, not ${JSON.stringify(input)}`);
}
