import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';

const SLOW = { timeout: 60_000 };

describe.each([
  {
    script: 'bench',
    main: 'bench/main.ts',
    folder: 'bench/benchmarks',
    kind: 'benchmark',
    flag: '--rounds',
  },
  {
    script: 'sim',
    main: 'scripts/sim/main.ts',
    folder: 'scripts/sim/simulations',
    kind: 'simulation',
    flag: '--seeds',
  },
])('npm run $script', ({ script, main, folder, kind, flag }) => {
  const run = (...args) =>
    spawnSync(process.execPath, ['--import', 'tsx', main, ...args], { encoding: 'utf8', ...SLOW });
  const names = readdirSync(folder)
    .map((file) => basename(file, '.ts'))
    .sort();
  const listedIn = (text) =>
    [...text.matchAll(/^ {2}([a-z]+) {2,}\S/gm)].map(([, name]) => name).sort();

  test('lists every program in its folder, with a line on each', SLOW, () => {
    const { status, stdout } = run('list');
    expect(listedIn(stdout)).toEqual(names);
    expect(status).toBe(0);
  });

  test(
    'gives flags without a name to the default program, whose help follows the list',
    SLOW,
    () => {
      const { stdout } = run('--help');
      expect(listedIn(stdout)).toEqual(names);
      expect(stdout).toContain(flag);
    },
  );

  test('gives the named program the arguments after its name', SLOW, () => {
    const { status, stderr } = run('gossip', '--members', 'many');
    expect(stderr).toMatch(/--members.*'many' is invalid/);
    expect(status).toBe(1);
  });

  test('refuses an unknown name, and says which there are', SLOW, () => {
    const { status, stderr } = run('constructor');
    expect(stderr).toContain(`There is no ${kind} named "constructor"`);
    expect(stderr).toContain(`Usage: npm run ${script} -- [NAME]`);
    expect(listedIn(stderr)).toEqual(names);
    expect(status).toBe(1);
  });
});
