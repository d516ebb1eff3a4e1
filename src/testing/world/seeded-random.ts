import { type Random, randomInteger } from '../../platform/random.ts';

const GOLDEN_RATIO = 0x9e3779b9;

/** The same seed gives the same numbers, on every machine. */
export function seededRandom(seed: number): Random {
  let counter = scramble(seed >>> 0);
  // A second word keeps the sequences of two seeds from being shifts of one another.
  const key = scramble(counter ^ scramble(Math.floor(seed / 2 ** 32) + GOLDEN_RATIO));
  return () => {
    counter = (counter + GOLDEN_RATIO) >>> 0;
    return scramble(scramble(counter) ^ key) / 2 ** 32;
  };
}

/** Each bit of the input affects every bit of the output. */
function scramble(word: number): number {
  let mixed = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/** Seeded choices. */
export class Dice {
  /** A number from 0 up to but not including 1. */
  readonly random: Random;

  /** The same seed gives the same throws. */
  constructor(seed: number) {
    this.random = seededRandom(seed);
  }

  /** Dice of their own for one part, so that its throws do not shift those of the others. */
  fork(): Dice {
    return new Dice(this.integer(0, 2 ** 32 - 1) + this.integer(0, 2 ** 20) * 2 ** 32);
  }

  /** True with this probability, from 0 to 1. */
  chance(probability: number): boolean {
    return this.random() < probability;
  }

  /** A whole number from `min` to `max`, both included. */
  integer(min: number, max: number): number {
    return randomInteger(this.random, min, max);
  }

  /** A number from `min` to `max`, both above 0, with each order of magnitude as likely. */
  spread(min: number, max: number): number {
    return min * (max / min) ** this.random();
  }

  /** One of the items, of which there must be some. */
  pick<const Item>(items: readonly Item[]): Item {
    if (items.length === 0) throw new RangeError('There is nothing to pick from');
    return items[this.integer(0, items.length - 1)] as Item;
  }

  /** A copy of the items, in a random order. */
  shuffled<Item>(items: readonly Item[]): Item[] {
    const left = [...items];
    return items.flatMap(() => left.splice(this.integer(0, left.length - 1), 1));
  }
}
