import { PassThrough } from 'node:stream';
import { setImmediate as settled } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ReadBudget } from '../../src/rpc/grpc/read-budget.ts';

const MIB = 1024 * 1024;
const CHUNK = Buffer.alloc(MIB / 16);

/** Streams that each hold `mib`, the last of which may be a quiet one, and the MiB that each turn reads of each. */
async function readAll(count, mib, quietBytes = 0) {
  const endings = [];
  const budget = new ReadBudget({ endOfTurn: (callback) => endings.push(callback) });
  const turns = [new Array(count).fill(0)];
  for (let at = 0; at < count; at++) {
    const stream = new PassThrough({ highWaterMark: mib * MIB + 1 });
    if (quietBytes > 0 && at === count - 1) stream.write(Buffer.alloc(quietBytes));
    else for (let chunks = 0; chunks < mib * 16; chunks++) stream.write(CHUNK);
    stream.on('data', (chunk) => {
      if (budget.admits(stream, chunk)) turns.at(-1)[at] += chunk.length / MIB;
    });
  }
  for (await settled(); endings.length > 0; await settled()) {
    turns.push(new Array(count).fill(0));
    endings.shift()();
  }
  return turns;
}

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);

test('a flood is read a little in each turn, from each stream in turn, and whole', async () => {
  const turns = await readAll(4, 8);
  expect(Math.max(...turns.map(sum))).toBeLessThan(1);
  const readBy = (turn, at) => sum(turns.slice(0, turn).map((each) => each[at]));
  for (const at of [0, 1, 2, 3]) {
    expect(readBy(5, at)).toBeGreaterThanOrEqual(896 / 1024);
    expect(readBy(turns.length, at)).toBe(8);
  }
});

test('what waits to be read stays within its bound', async () => {
  const [first, second] = await readAll(50, 4);
  expect(200 - sum(first) - sum(second)).toBeLessThanOrEqual(128);
});

test('a turn is as short when the flood comes from many streams', async () => {
  const turns = await readAll(128, 1 / 16);
  expect(Math.max(...turns.map(sum))).toBeLessThan(1);
  expect(sum(turns.map(sum))).toBe(8);
});

test('a quiet stream that comes last waits one turn, and not for the whole flood', async () => {
  const turns = await readAll(20, 1, 2048);
  expect(turns.findIndex((turn) => turn.at(-1) > 0)).toBe(1);
});
