import { randomInt } from 'node:crypto';

/** A source of numbers from 0 up to but not including 1. The simulator supplies a seeded one. */
export type Random = () => number;

const RESOLUTION = 2 ** 47;

/** Unaffected by a host that seeds or replaces `Math.random`, which would make ids collide. */
export const systemRandom: Random = () => randomInt(RESOLUTION) / RESOLUTION;

/** A whole number from `min` to `max`, both included. */
export function randomInteger(random: Random, min: number, max: number): number {
  return min + Math.floor(random() * (max - min + 1));
}

/** An identifier of `digits` hexadecimal digits. */
export function randomHex(random: Random, digits: number): string {
  return Array.from({ length: digits }, () => randomInteger(random, 0, 15).toString(16)).join('');
}

/** For a cluster, a history or a directory. */
export function newId(random: Random): string {
  return randomHex(random, 16);
}
