import { readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { launch } from '../support/processes.ts';

const [BENCH, SIM] = ['bench/main.ts', 'scripts/sim/main.ts'];
const run = (...args) => launch(process.execPath, ['--import', 'tsx', ...args]).exited;
const namesIn = (folder) =>
  readdirSync(folder)
    .map((file) => basename(file, '.ts'))
    .sort();
const listedIn = (text) =>
  [...text.matchAll(/^ {2}([a-z][a-z-]*) {2,}\S/gm)].map(([, name]) => name).sort();

test('list names every program in the folder, with a line on each', async () => {
  const { code, stdout } = await run(SIM, 'list');
  expect(listedIn(stdout)).toEqual(namesIn('scripts/sim/simulations'));
  expect(code).toBe(0);
});

test('flags without a name go to the default program, whose help follows the list', async () => {
  const { stdout } = await run(BENCH, '--help');
  expect(listedIn(stdout)).toEqual(namesIn('bench/benchmarks'));
  expect(stdout).toContain('--rounds');
});

test('a named program gets the arguments after its name', async () => {
  const { code, stderr } = await run(BENCH, 'gossip', '--members', 'many');
  expect(stderr).toMatch(/--members.*'many' is invalid/);
  expect(code).toBe(1);
});

test('an unknown name is refused, with the names that there are', async () => {
  const { code, stderr } = await run(SIM, 'constructor');
  expect(stderr).toContain('There is no simulation named "constructor"');
  expect(stderr).toContain('Usage: npm run sim -- [NAME]');
  expect(listedIn(stderr)).toEqual(namesIn('scripts/sim/simulations'));
  expect(code).toBe(1);
});
