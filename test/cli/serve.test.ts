import { once } from 'node:events';
import { readdir, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchAuthority } from '../support/certificates.ts';
import { KEELSON, launch } from '../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';
import { runHere, shellFor, start, startStore } from './shell.ts';

test('a node on Unix sockets takes over those that it left when it was killed', async () => {
  const cwd = await scratchDirectory();
  const serve = async () => {
    const server = start('serve --data-dir data --listen-client unix: --listen-peer unix:', {
      cwd,
    });
    await server.printed('listening');
    return server;
  };
  const sockets = async () =>
    (await readdir(join(cwd, 'data'))).filter((name) => name.endsWith('.sock'));
  const { text } = shellFor('unix:data/client.sock');
  const first = await serve();
  await text('put a 1', { cwd });
  await first.kill();
  expect(await sockets()).toEqual(['client.sock', 'peer.sock']);

  const second = await serve();
  expect(await text('get a', { cwd })).toBe('1\n');
  expect(await second.kill('SIGTERM')).toMatchObject({ code: 0 });
  expect(await sockets()).toEqual([]);
});

test('a node serves clients on a socket that it inherits, even one that called before it was up', async () => {
  const supervisor = createServer().listen(0, '127.0.0.1');
  await once(supervisor, 'listening');
  const address = `127.0.0.1:${supervisor.address().port}`;
  const flags = [
    '--storage',
    'memory',
    '--listen-client',
    await scratchAddress(),
    '--listen-peer',
    '127.0.0.1:0',
  ];
  const server = launch(
    'sh',
    [
      '-c',
      'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@"',
      'sh',
      process.execPath,
      KEELSON,
      'serve',
      ...flags,
    ],
    {
      stdio: ['ignore', 'pipe', 'pipe', supervisor._handle.fd],
    },
  );
  supervisor.close();
  expect((await fetch(`http://${address}/livez`)).status).toBe(200);
  await server.printed('listening');
  const { text, json } = shellFor(address);
  expect(await text('put a 1')).toBe('OK, revision 2\n');
  expect((await json('status')).nodes[0]).toMatchObject({
    endpoint: address,
    listening: [address, expect.any(String)],
  });
});

test('TLS covers a port and a socket alike, and a client with no certificate is turned away', async () => {
  const [cwd, address, authority] = [
    await scratchDirectory(),
    await scratchAddress(),
    await scratchAuthority(),
  ];
  const { certFile, keyFile } = await authority.issue();
  const env = {
    KEELSON_CERT_FILE: certFile,
    KEELSON_KEY_FILE: keyFile,
    KEELSON_CLIENT_CA_FILE: authority.caFile,
  };
  await start(`serve --listen-client ${address} --listen-client unix:s --listen-peer 127.0.0.1:0`, {
    cwd,
    env,
  }).printed('listening');

  const trusting = { KEELSON_TLS_CA: authority.caFile };
  await shellFor(address).text(['--tls-cert', certFile, '--tls-key', keyFile, 'put', 'a', '1'], {
    env: trusting,
  });
  const known = { ...trusting, KEELSON_TLS_CERT: certFile, KEELSON_TLS_KEY: keyFile };
  expect(await shellFor('unix:s').text('get a', { cwd, env: known })).toBe('1\n');
  expect(await shellFor(address).run('get a --timeout 300ms', { env: trusting })).toMatchObject({
    code: 5,
    stdout: '',
  });
});

test('flags override variables, which override the file, and config reads its own output back', async () => {
  const cwd = await scratchDirectory();
  await writeFile(
    join(cwd, 'node.toml'),
    'id = 2\nquota_bytes = "1MiB"\nmaxWatchers = 1\nheartbeatMs = "10ms"\n[members]\n2 = "127.0.0.1:1"\n[unsafeMemoryFirst]\nflushEntries = 5',
  );
  const env = {
    KEELSON_CONFIG: 'node.toml',
    KEELSON_MAX_WATCHERS: '2',
    KEELSON_HEARTBEAT_MS: '20ms',
    KEELSON_PASSWORD: 'hunter2',
  };
  const line = 'config --heartbeat-ms 0.03s --no-watch --data-dir /data';
  const shown = JSON.parse((await runHere(`${line} --json`, { cwd, env })).stdout);
  expect(shown).toMatchObject({
    quotaBytes: { value: 2 ** 20, source: 'quota_bytes in node.toml' },
    maxWatchers: { value: 2, source: 'KEELSON_MAX_WATCHERS' },
    heartbeatMs: { value: 30, source: '--heartbeat-ms' },
    watch: { value: false },
    forwarding: { value: true, source: 'default' },
  });

  const { stdout } = await runHere(line, { cwd, env });
  expect(stdout).not.toContain('hunter2');
  await writeFile(join(cwd, 'again.toml'), stdout);
  const again = JSON.parse((await runHere('config --config again.toml --json', { cwd })).stdout);
  const values = (settings) => Object.entries(settings).map(([name, { value }]) => [name, value]);
  expect(values(again)).toEqual(values(shown));
});

test('a node that is still trying to join stops at SIGTERM', async () => {
  const silent = createServer((socket) => socket.on('error', () => {}).resume()).listen(
    0,
    '127.0.0.1',
  );
  await once(silent, 'listening');
  const server = start(
    `serve --storage memory --listen-client 127.0.0.1:0 --listen-peer 127.0.0.1:0 --join 127.0.0.1:${silent.address().port} --join-timeout-ms 1h`,
  );
  await once(silent, 'connection');
  silent.close();
  expect(await server.kill('SIGTERM')).toMatchObject({ code: 0 });
});

test.each([
  ['config --hartbeat-ms 1s', "unknown option '--hartbeat-ms' (Did you mean --heartbeat-ms?)"],
  ['config --heartbeat-ms 1s', 'three times heartbeatMs, which is 1000. See --heartbeat-ms'],
  ['members remvoe 2 --endpoints unix:unused', 'members has no command "remvoe"; it has list, '],
  ['config --tls-cert a.pem', '--tls-cert is for commands that connect to a cluster'],
])('`%s` is refused in one line', async (line, message) => {
  const { code, stderr } = await runHere(line);
  expect([code, stderr.split('\n')]).toEqual([2, [expect.stringContaining(message), '']]);
});

test('asking a node without TLS for it fails in plain words', async () => {
  const { run } = await startStore();
  await expect
    .poll(async () => (await run('get a --tls --timeout 200ms')).stderr)
    .toMatch(/: TLS failed: [\w ]+\. .*Check that a node runs there, and whether it needs TLS/);
});

test.each(['[]', '1979-05-27'])(
  'unsafeMemoryFirst = %s is refused, and does not switch the mode on',
  async (value) => {
    const path = `${await scratchDirectory()}/node.toml`;
    await writeFile(path, `unsafeMemoryFirst = ${value}`);
    expect(await runHere(['config', '--config', path])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('must be a table, true or false'),
    });
  },
);

test('it says what each of its addresses is for, in the record that scripts wait for', async () => {
  const ports = ['listen-client', 'listen-peer', 'listen-metrics', 'gossip-listen'];
  const server = start(
    `serve --storage memory ${ports.map((flag) => `--${flag} 127.0.0.1:0`).join(' ')}`,
  );
  await server.printed('"listening"}\n');
  const records = server.stderr.split('\n').filter((line) => line.includes('listening'));
  expect(records).toHaveLength(1);
  const { clientAddress, peerAddress, addresses } = JSON.parse(records[0]);
  const address = expect.stringMatching(/^127\.0\.0\.1:[1-9]/);
  expect(addresses).toEqual([
    { address: clientAddress, for: 'clients and the console' },
    { address: peerAddress, for: 'peers' },
    { address, for: 'probes and metrics' },
    { address, for: 'gossip' },
  ]);
});
