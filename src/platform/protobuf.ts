import { KeelsonError } from './errors.ts';

/** A 64-bit field as the generated code decodes it. */
export type WireInteger = number | { readonly low: number; readonly high: number };

/** Reads an unsigned 64-bit field, refusing one that a number cannot hold exactly. */
export function toNumber(field: WireInteger | null | undefined): number {
  if (field === null || field === undefined) return 0;
  if (typeof field === 'number') return field;
  if (field.high === 0) return field.low >>> 0;
  const value = (field.high >>> 0) * 2 ** 32 + (field.low >>> 0);
  if (!Number.isSafeInteger(value)) {
    throw new KeelsonError('MALFORMED_MESSAGE', 'A 64-bit field is larger than 2^53 - 1');
  }
  return value;
}
