import { readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { exactDuration, exactSize, parseDuration, parseSize } from '../../src/base/quantities.ts';
import { CODE_ONLY_OPTIONS, SETTINGS } from '../../src/config/catalog.ts';
import { loadSettings } from '../../src/config/load.ts';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { linesOf } from '../../src/platform/files/text-file.ts';
import { silentLogger } from '../../src/platform/logger.ts';
import { OPTION_DOCS } from '../../src/protocol/generated/option-docs.ts';
import { ROOT } from '../support/processes.ts';
import { scratchDirectory, startEngine, untilTestEnds } from '../support/scratch.ts';

async function fileWith(contents) {
  const path = join(await scratchDirectory(), 'node.toml');
  await writeFile(path, contents);
  return path;
}

const load = async (contents, environment = {}, code = {}) =>
  loadSettings({ storage: 'memory', ...code, configFile: await fileWith(contents), environment });

test('the file overrides code and variables override the file, but never a directory given in code', async () => {
  const code = { dataDir: '/mine', maxWatchers: 1, maxKeyBytes: 1, quotaBytes: 1 };
  const environment = { KEELSON_QUOTA_BYTES: '3KiB', KEELSON_DATA_DIR: '/other', KEELSON_ID: '' };
  const settings = await load('data-dir = "x"\nmaxKeyBytes = 2\nquotaBytes = 2', environment, code);
  expect(settings).toMatchObject({
    dataDir: '/mine',
    maxWatchers: 1,
    maxKeyBytes: 2,
    quotaBytes: 3072,
  });
});

test('KEELSON_CONFIG names the file, whose paths count from its own folder', async () => {
  const path = await fileWith('dataDir = "data"');
  const settings = await loadSettings({ environment: { KEELSON_CONFIG: path } });
  expect(settings.dataDir).toBe(join(dirname(path), 'data'));
});

test('a group that is switched off stays off, though a setting inside it is given too', async () => {
  const variables = {
    KEELSON_UNSAFE_MEMORY_FIRST: 'false',
    KEELSON_UNSAFE_MEMORY_FIRST_FLUSH_ENTRIES: '5',
  };
  expect((await load('', variables)).unsafeMemoryFirst).toBeUndefined();
});

test("a group is merged from its sources, leaves the caller's object alone, and can be switched off", async () => {
  const code = { unsafeMemoryFirst: Object.freeze({ flushEntries: 1 }) };
  const merged = await load(
    'unsafe_memory_first.flush_interval_ms = "1s"',
    { KEELSON_UNSAFE_MEMORY_FIRST_MAX_UNFLUSHED_BYTES: '1KB' },
    code,
  );
  expect(merged.unsafeMemoryFirst).toEqual({
    flushEntries: 1,
    flushIntervalMs: 1000,
    maxUnflushedBytes: 1000,
  });
  expect(
    (await load('', { KEELSON_UNSAFE_MEMORY_FIRST: 'off' }, code)).unsafeMemoryFirst,
  ).toBeUndefined();
});

test.each([
  ['hartbeatMs = 1', {}, /node.toml: there is no setting "hartbeatMs". Did you mean heartbeatMs\?/],
  ['election_timeout = "1s"', {}, /Did you mean electionTimeoutMs\?/],
  ['[unsafeMemoryFirst]\nflushEntrys = 1', {}, /Did you mean unsafeMemoryFirst.flushEntries\?/],
  ['[members]\n1 = "a:1"\nwatch = false', {}, /members/],
  ['__proto__ = 1', {}, /no setting "__proto__"/],
  ['logger = "x"', {}, /logger cannot be set in a file/],
  ['dataDir = "a"\ndata_dir = "b"', {}, /sets dataDir twice/],
  ['\nheartbeatMs = 50ms', {}, /node.toml, line 2, column \d+: .* quotes/],
  ['id\u00a0= 1', {}, /no-break space/],
  ['id = 0', {}, /a node id is a whole number .* See id in .*node.toml/],
  ['listenClient = "2379"', {}, /not an address.* See listenClient in .*node.toml/],
  [
    Buffer.from('\n\nclusterName = "caf\xe9"\n', 'latin1'),
    {},
    /line 3 is neither UTF-8 nor UTF-16/,
  ],
  ['', { KEELSON_QUOTA_BYTES: '64M' }, /KEELSON_QUOTA_BYTES: "64M" is not a size/],
  ['', { KEELSON_STORAGE: 'disk' }, /KEELSON_STORAGE: "disk" is not one of wal, /],
  ['', { KEELSON_MEMBERS: '1=a:1,1=b:1' }, /each id once/],
  ['', { KEELSON_MAX_KEY_BYTES: '1GiB' }, /See KEELSON_MAX_KEY_BYTES/],
  ['', { KEELSON_DATADIR: 'x' }, /Did you mean KEELSON_DATA_DIR\?/],
])('the mistake in %j and %j is named with its source', async (contents, environment, message) => {
  await expect(load(contents, environment)).rejects.toThrow(message);
});

test('an engine and a RaftNode start from one file, and the RaftNode opens no client port', async () => {
  const configFile = await fileWith('storage = "memory"\nid = 7\nlistenClient = "127.0.0.1:0"');
  const engine = await startEngine({ configFile, environment: { KEELSON_ID: '8' } });
  expect([engine.id, engine.clientAddress]).toEqual([8, expect.stringContaining('127.0.0.1:')]);
  const stateMachine = { apply() {}, snapshot: () => new Uint8Array(), restore() {} };
  const environment = { KEELSON_LISTEN_CLIENT: engine.clientAddress };
  expect(untilTestEnds(await RaftNode.start({ configFile, environment, stateMachine })).id).toBe(7);
});

test('a slip in code gets a suggestion too', async () => {
  await expect(load('', {}, { lisenPeer: 'a:1' })).rejects.toThrow('Did you mean listenPeer?');
});

test('the variables of Kubernetes and of the client pass in silence, and strangers draw a warning', async () => {
  const warned = [];
  const logger = { ...silentLogger, warn: ({ variable }) => warned.push(variable) };
  const names = [
    'KEELSON_PORT',
    'KEELSON_PORT_2379_TCP_ADDR',
    'KEELSON_PEER_SERVICE_HOST',
    'KEELSON_ENDPOINTS',
    'KEELSON_DASHBOARD',
  ];
  await load('', Object.fromEntries(names.map((name) => [name, 'x'])), { logger });
  expect(warned).toEqual(['KEELSON_DASHBOARD']);
});

test('every option has a description, and a flag of its own', () => {
  const names = [...SETTINGS.map(({ name }) => name), ...CODE_ONLY_OPTIONS];
  expect(names.filter((name) => !OPTION_DOCS[name])).toEqual([]);
  expect(new Set(SETTINGS.map(({ flag }) => flag)).size).toBe(SETTINGS.length);
});

test('the file in the manual is valid', async () => {
  const [, sample] = /```toml\n(.*?)```/s.exec(
    await readFile(join(ROOT, 'docs/configuration.md'), 'utf8'),
  );
  expect((await load(sample)).members.size).toBe(3);
});

describe('text that was saved another way', () => {
  const clean = 'clusterName = "café 🚢"\n\nid = 7\n';
  const forms = {
    'with a byte-order mark': Buffer.from(`\ufeff${clean}`),
    'with CRLF': Buffer.from(clean.replaceAll('\n', '\r\n')),
    'as UTF-16': Buffer.from(`\ufeff${clean}`, 'utf16le'),
    'as big-endian UTF-16': Buffer.from(`\ufeff${clean}`, 'utf16le').swap16(),
    'as UTF-16 with no mark': Buffer.from(clean, 'utf16le'),
  };

  test.each(Object.entries(forms))(
    'reads the same %s, whole or a byte at a time',
    async (_name, bytes) => {
      expect(await load(bytes)).toMatchObject({ clusterName: 'café 🚢', id: 7 });
      const lines = [];
      for await (const line of linesOf(
        [...bytes].map((byte) => Uint8Array.of(byte)),
        100,
      ))
        lines.push(line);
      expect(`${lines.join('\n')}\n`).toBe(clean);
    },
  );

  test('is refused past its limit', async () => {
    await expect(load(`# ${'x'.repeat(2 ** 20)}`)).rejects.toThrow('longer than');
  });
});

test('durations and sizes are read as people write them, and never guessed at', () => {
  expect(['500ms', '1.5s', '1h30m', '2 d'].map(parseDuration)).toEqual([
    500, 1500, 5_400_000, 172_800_000,
  ]);
  expect(['64MiB', '1.5 kb', '7B'].map(parseSize)).toEqual([64 * 2 ** 20, 1500, 7]);
  expect(['', '5', '-1s', '1,5s', '1M', '1s!', '999999999999999d'].filter(parseDuration)).toEqual(
    [],
  );
  expect(['', '64M', '1,000KB', 'MiB', '1e3B'].filter(parseSize)).toEqual([]);
  fc.assert(
    fc.property(fc.nat(), fc.constantFrom(1, 1000, 1024, 60_000), (count, unit) => {
      const amount = count * unit;
      expect([parseDuration(exactDuration(amount)), parseSize(exactSize(amount))]).toEqual([
        amount,
        amount,
      ]);
    }),
  );
});
