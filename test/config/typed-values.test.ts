import { mkdir, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { loadNodeSettings, loadSettings } from '../../src/config/load.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { recordWarnings } from '../support/warnings.ts';

const BASE = { storage: 'memory', environment: {} };
const TLS = { certFile: 'a.crt', keyFile: 'a.key' };

async function fileWith(contents) {
  const path = join(await scratchDirectory(), 'node.toml');
  await writeFile(path, contents);
  return path;
}

/** The same setting in code, in a file, and in a variable. */
async function fromEachSource(name, given, others) {
  const variable = `KEELSON_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
  const sources = [
    { [name]: given },
    { configFile: await fileWith(`${name} = ${JSON.stringify(given)}`) },
    { environment: { [variable]: String(given) } },
  ];
  return Promise.all(sources.map((source) => loadSettings({ ...BASE, ...others, ...source })));
}

test.each([
  ['quotaBytes', '512Mi', 512 * 2 ** 20],
  ['quotaBytes', '1.5 gi', 1.5 * 2 ** 30],
  ['quotaBytes', '8.589934592e+09', 2 ** 33],
  ['maxWatchers', '10_000', 10_000],
  ['maxWatchers', '"7"', 7],
  ['joinTimeoutMs', '30S', 30_000],
  ['joinTimeoutMs', '1 min 30 sec', 90_000],
  ['historyMs', '2 Hours', 7_200_000],
  ['logLevel', 'ERROR', 'error'],
  ['logLevel', 'Warning', 'warn'],
  ['consistency', ' Eventual\r', 'eventual'],
  ['watch', 0, false],
  ['watch', 'False', false],
  ['etcdMetrics', 1, true],
  ['allowedHosts', '["a", "b"]', ['a', 'b']],
  ['rootPasswordFile', '~/root.txt', join(homedir(), 'root.txt')],
  ['listenClient', ':2379,http://[::1]:2379/,', ['0.0.0.0:2379', '[::1]:2379']],
  ['listenMetrics', 'unix:~/m.sock,:1', [`unix:${homedir()}/m.sock`, '0.0.0.0:1']],
  ['listenClient', 'https://a:1 b:2', ['a:1', 'b:2'], TLS],
  ['advertiseClient', 'http://db1:2379', 'db1:2379'],
  ['join', 'http://a:1, :2,', ['a:1', '127.0.0.1:2'], { listenPeer: 'b:1' }],
  [
    'members',
    '1=http://a:1,2=:2,',
    new Map([
      [1, 'a:1'],
      [2, '127.0.0.1:2'],
    ]),
    { id: 1 },
  ],
])('%s = %j means %o wherever it is given', async (name, given, meant, others) => {
  const settings = await fromEachSource(name, given, others);
  expect(settings.map((each) => each[name])).toEqual([meant, meant, meant]);
});

test('so it is inside a group, and for a node with no store', async () => {
  const gossip = Object.freeze({ listen: ':7946', seeds: 'a:1,:2' });
  expect(await loadNodeSettings({ ...BASE, id: '2', gossip })).toMatchObject({
    id: 2,
    gossip: { listen: '0.0.0.0:7946', seeds: ['a:1', '127.0.0.1:2'] },
  });
  expect(
    (await loadSettings({ ...BASE, configFile: await fileWith('gossip = 0') })).gossip,
  ).toBeUndefined();
});

test.each([
  [
    { listenClient: 'https://a:1' },
    'is given with https://, but TLS is off, as certFile is not set',
  ],
  [{ listenClient: 'http://a:1', ...TLS }, 'is given with http://, but TLS is on'],
  [{ id: 1, members: { 1: 'https://a:1' } }, 'as peerCertFile is not set'],
  [{ listenMetrics: 'https://a:1', ...TLS }, 'TLS is off'],
  [{ advertiseClient: ':2379' }, 'expected host:port'],
  [{ id: 1, members: { 1: 'a:1', 2: 'http://a:1' } }, 'to two nodes'],
  [{ watch: 2 }, 'Option watch'],
  [{ quotaBytes: '64M' }, 'Option quotaBytes'],
  [{ historyMs: '1M' }, 'Option historyMs'],
  [{ maxWatchers: '1,000' }, 'Option maxWatchers'],
])('%j would take a guess, and is refused', async (options, problem) => {
  await expect(loadSettings({ ...BASE, ...options })).rejects.toThrow(problem);
});

test.each([
  [String.raw`"C:\temp\new"`, 'holds a tab, a newline or another control character'],
  ['"$HOME/data"', 'does not expand variables'],
  [`"\${STATE_DIRECTORY}/data"`, 'does not expand variables'],
  ['"%APPDATA%/data"', 'does not expand variables'],
  ['"~postgres/data"', "not another user's home"],
  [`'"data"'`, 'has quotes around it'],
])('dataDir = %s draws one warning', async (path, problem) => {
  const warnings = recordWarnings();
  await loadSettings({ ...BASE, configFile: await fileWith(`dataDir = ${path}`) });
  expect(warnings()).toEqual([expect.stringContaining(problem)]);
  expect(warnings()[0]).toMatch(/^dataDir in .*node\.toml: the path "/);
});

test('an ordinary path draws none, and a backslash that TOML refuses is explained', async () => {
  const warnings = recordWarnings();
  await loadSettings({ ...BASE, configFile: await fileWith('dataDir = "my data/50%/a~/$1"') });
  expect(warnings()).toEqual([]);
  const configFile = await fileWith(String.raw`dataDir = "C:\data"`);
  await expect(loadSettings({ ...BASE, configFile })).rejects.toThrow('use single quotes');
});

test('a node that release 0.1.0 put under a folder named ~ keeps its data', async () => {
  const configFile = await fileWith('dataDir = "~/data"');
  const literal = join(dirname(configFile), '~/data');
  await mkdir(literal, { recursive: true });
  const warnings = recordWarnings();
  expect((await loadSettings({ ...BASE, configFile })).dataDir).toBe(literal);
  expect(warnings()).toEqual([expect.stringContaining(`because ${literal} exists`)]);
});
