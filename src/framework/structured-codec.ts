import { isAnyArrayBuffer } from 'node:util/types';
import { deserialize, serialize } from 'node:v8';
import type { Codec } from '../node/apply/state-machine.ts';

const MAX_DEPTH = 500;
const WHOLE = new Set<unknown>([Date.prototype, RegExp.prototype]);
const PLAIN = new Set<unknown>([Object.prototype, null]);

/**
 * The default codec: the structured clone format. It keeps bytes, bigints, dates, maps and sets
 * whole, and refuses what would come back as something else.
 */
export const structuredCodec: Codec<unknown> = {
  encode(value: unknown): Uint8Array {
    check(value, [], new Set());
    return serialize(value);
  },
  // A copy, since byte arrays come back as views of what was decoded.
  decode: (bytes: Uint8Array): unknown => deserialize(Buffer.from(new Uint8Array(bytes).buffer)),
};

function check(value: unknown, path: unknown[], seen: Set<unknown>): void {
  const refuse = (what: string): never => {
    throw new TypeError(
      `it holds ${what}${path.length > 0 ? ` at ${path.slice(0, 20).join('.')}` : ''}; use plain data, or a codec of your own`,
    );
  };
  if (typeof value === 'function' || typeof value === 'symbol') refuse(`a ${typeof value}`);
  if (typeof value !== 'object' || value === null || seen.has(value)) return;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (ArrayBuffer.isView(value) || isAnyArrayBuffer(value) || WHOLE.has(prototype)) return;
  if (path.length > MAX_DEPTH) refuse(`more than ${MAX_DEPTH} levels`);
  seen.add(value);

  const isCollection = prototype === Map.prototype || prototype === Set.prototype;
  if (!isCollection && !PLAIN.has(prototype) && prototype !== Array.prototype)
    refuse(`an instance of ${value.constructor?.name ?? 'a class'}`);
  for (const [key, child] of isCollection
    ? [...(value as Set<unknown>)].entries()
    : Object.entries(value)) {
    path.push(key);
    check(child, path, seen);
    path.pop();
  }
}
