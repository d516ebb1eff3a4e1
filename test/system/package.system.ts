// The package as a user gets it: installed outside the checkout, and run by two releases of Node.

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { condaNode, ENTRIES, pack } from './packed.ts';

const ROOT = resolve(import.meta.dirname, '../..');
const INSTALL_TIMEOUT_MS = 300_000;
const CURRENT_LTS = 26;
const [, EXAMPLE] = /^```js\n(.*?)^```/ms.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));

let scratch;
let packed;

async function run(cwd, command, ...args) {
  return (await promisify(execFile)(command, args, { cwd })).stdout;
}

async function install(name, ...packages) {
  const app = join(scratch.path, name);
  await mkdir(app);
  await writeFile(join(app, 'package.json'), '{ "private": true }');
  await writeFile(join(app, 'example.mjs'), EXAMPLE);
  await run(app, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...packages);
  return app;
}

async function expectToWork(app, node) {
  expect(await run(app, node, 'example.mjs')).toMatch(/^hello\nfencing token \d+\n$/);
  expect(await run(app, node, 'node_modules/.bin/keelson', '--help')).toContain('serve');
  const required = `
    for (const entry of ${JSON.stringify(ENTRIES)}) require(entry);
    require('keelson/testing').LocalCluster.start({ nodes: 3, console: true }).then(async (cluster) => {
      const kv = await require('keelson/client').connect(cluster.endpoints, { timeoutMs: 30000 });
      const engine = await require('keelson').Engine.start({ storage: 'memory', thread: 'worker' });
      console.log((await kv.put('a', '1')).revision, (await engine.client().put('a', '1')).revision, (await fetch(cluster.consoleUrl)).status);
      await Promise.all([kv.close(), engine.stop(), cluster.stop()]);
    });`;
  expect(await run(app, node, '--eval', required)).toBe('2 2 200\n');
}

beforeAll(async () => {
  scratch = await temporaryDirectory();
  const tarball = await pack(scratch.path);
  packed = { tarball, app: await install('packed', tarball, '@types/node@20') };
}, INSTALL_TIMEOUT_MS);

afterAll(() => scratch.close());

test('publint finds nothing in the tarball', async () => {
  expect(
    await run(ROOT, 'npx', 'publint', 'run', packed.tarball, '--strict', '--level=warning'),
  ).toContain('All good');
});

test('from the tarball, it works by import and by require', () =>
  expectToWork(packed.app, process.execPath));

test('it works on the current long-term release of Node', () =>
  expectToWork(packed.app, condaNode(CURRENT_LTS)));

test('from a git URL, it builds itself and works', { timeout: INSTALL_TIMEOUT_MS }, async () => {
  await expectToWork(await install('cloned', `git+file://${ROOT}#HEAD`), process.execPath);
});

test('its types check under strict TypeScript, and infer those of a state machine', async () => {
  const source = `
    ${ENTRIES.map((entry, at) => `export * as entry${at} from '${entry}';`).join('\n')}
    import { RaftNode } from 'keelson/raft';
    const node = await RaftNode.start({
      dataDir: '.',
      stateMachine: { apply: (command: { add: number }) => command.add, snapshot: () => new Uint8Array(), restore() {} },
    });
    export const total: number = await node.propose({ add: 2 });
    // @ts-expect-error
    await node.propose({ add: '2' });`;
  await writeFile(join(packed.app, 'typed.mts'), source);
  const flags = [
    '--strict',
    '--noEmit',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    '--types',
    'node',
  ];
  expect(
    await run(packed.app, join(ROOT, 'node_modules/.bin/tsc'), ...flags, 'typed.mts').catch(
      ({ stdout }) => stdout,
    ),
  ).toBe('');
});
