import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratchDirectory } from '../support/scratch.ts';

const SCRIPT = resolve('scripts/install.js');
const tool = { version: '1.0.0', bin: { tool: 'cli.js' } };
const native = { version: '1.0.0', optional: true };
const installed = { 'node_modules/tool': tool, 'node_modules/native-here': native };
const locked = { '': {}, ...installed, 'node_modules/native-elsewhere': native };

/** A complete install that is older than the lock file, as a copy may be, and a stand-in for npm. */
async function project(npm, changes) {
  const cwd = await scratchDirectory();
  const files = {
    'node_modules/.package-lock.json': JSON.stringify({ packages: installed }),
    'node_modules/tool/package.json': '{}',
    'node_modules/native-here/package.json': '{}',
    'node_modules/.bin/tool': '',
    'bin/npm': `#!/bin/sh\n${npm}\n`,
    'package-lock.json': JSON.stringify({ packages: locked }),
    ...changes,
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    if (text !== undefined) writeFileSync(join(cwd, name), text, { mode: 0o755 });
  }
  return { cwd, env: { PATH: join(cwd, 'bin') + delimiter + process.env.PATH }, encoding: 'utf8' };
}

describe.skipIf(process.platform === 'win32')('the install before a start', () => {
  test('leaves a complete node_modules alone', async () => {
    const run = spawnSync(process.execPath, [SCRIPT], await project('exit 9'));
    expect(run).toMatchObject({ status: 0, stderr: '' });
  });

  const newer = { packages: { ...locked, 'node_modules/tool': { ...tool, version: '2.0.0' } } };
  test.each([
    ["npm's record is cut short", { 'node_modules/.package-lock.json': '{"pack' }],
    ['a package is gone', { 'node_modules/native-here/package.json': undefined }],
    ['a command is gone', { 'node_modules/.bin/tool': undefined }],
    ['the lock file names another version', { 'package-lock.json': JSON.stringify(newer) }],
  ])('runs npm if %s, and fails as that does', async (_, changes) => {
    const run = spawnSync(process.execPath, [SCRIPT], await project('echo $1; exit 9', changes));
    expect(run).toMatchObject({ status: 9, stderr: 'Installing dependencies...\nci\n' });
  });

  test('takes npm along when it is interrupted', async () => {
    const npm = `trap '' INT; echo working; exec sleep 100`;
    const options = await project(npm, { 'node_modules/.package-lock.json': undefined });
    const install = spawn(process.execPath, [SCRIPT], options);
    install.stderr.on('data', (text) => text.includes('working') && install.kill('SIGINT'));
    // The pipe closes only once npm has ended too.
    expect(await once(install, 'close')).toEqual([null, 'SIGINT']);
  });
});
