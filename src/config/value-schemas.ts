// The kinds of value that many options share.
import { z } from 'zod';

export const count = z.int().min(1);
export const path = z.string().min(1);
export const addresses = z.union(
  [z.string(), z.array(z.string()).min(1).max(16)],
  'it is an address, or a list of 1 to 16',
);

export function functionOf<Signature>(): z.ZodCustom<Signature, Signature> {
  return z.custom<Signature>((value) => typeof value === 'function', 'it must be a function');
}
