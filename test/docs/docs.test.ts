import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, symlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { ERROR_NUMBERS } from '../../src/base/errors.ts';
import { onFreePorts, scratchDirectory } from '../support/scratch.ts';
import { linksOf } from './links.ts';

const ROOT = resolve(import.meta.dirname, '../..');
const manual = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) =>
  name.endsWith('.md'),
);
const pages = ['README.md', 'CONTRIBUTING.md', ...manual.map((name) => `docs/${name}`)];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

// An example spends much of its time waiting for an election.
describe.concurrent.each(pages)('%s', (page) => {
  const examples = [...read(page).matchAll(/^```js\n(.*?)^```/gms)].map(([, code], at) => [
    at + 1,
    code,
  ]);

  test.for(examples)('example %i runs, and lets its process end', async ([, code], context) => {
    const { expect, onTestFinished } = context;
    const cwd = await scratchDirectory(onTestFinished);
    await mkdir(join(cwd, 'node_modules'));
    await symlink(ROOT, join(cwd, 'node_modules/keelson'), 'dir');
    await symlink(
      join(ROOT, 'node_modules/@opentelemetry'),
      join(cwd, 'node_modules/@opentelemetry'),
      'dir',
    );
    await writeFile(join(cwd, 'example.mjs'), await onFreePorts(code, onTestFinished));
    const running = promisify(execFile)(process.execPath, ['example.mjs'], {
      cwd,
      timeout: 50_000,
    });
    await expect(running).resolves.toMatchObject({
      stderr: expect.not.stringContaining('Warning'),
    });
  });

  test('its links lead somewhere', ({ expect }) => {
    const broken = linksOf(page, read(page)).filter(({ target, anchor }) => {
      if (!existsSync(join(ROOT, target))) return true;
      return (
        anchor &&
        ![...read(target).matchAll(/^#+ (.*)$/gm)].some(([, each]) => anchorOf(each) === anchor)
      );
    });
    expect(broken).toEqual([]);
  });
});

test('the README or the index of the API lists every page of the manual', () => {
  const listed = ['README.md', 'docs/api/README.md']
    .flatMap((page) => linksOf(page, read(page)))
    .map(({ target }) => target);
  expect(manual.filter((name) => !listed.includes(join('docs', name)))).toEqual([]);
});

test('the page of errors has every code, with its number', () => {
  const rows = [...read('docs/errors.md').matchAll(/^\| `(\w+)` +\| (\d+) /gm)];
  expect(Object.fromEntries(rows.map(([, code, number]) => [code, Number(number)]))).toEqual(
    ERROR_NUMBERS,
  );
});
