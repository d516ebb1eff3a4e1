import { expect, test } from 'vitest';
import { printable } from '../../src/cli/output/terminal.ts';
import { keelson, launchKeelson, startServers } from '../support/processes.ts';
import { scratchAddress, startCluster } from '../support/scratch.ts';

test('put, get and del work through a server, which stops cleanly on SIGTERM', async () => {
  const [server] = await startServers(1);
  const run = (...args) => keelson(...args, '--endpoints', server.client);

  expect(await run('put', 'greeting', 'héllo')).toMatchObject({
    code: 0,
    stdout: 'OK, revision 2\n',
  });
  expect(await run('get', 'greeting')).toEqual({ code: 0, stdout: 'héllo\n', stderr: '' });
  const json = await run('get', 'greeting', '--json', '--consistency', 'lease');
  expect(JSON.parse(json.stdout)).toMatchObject({ key: 'greeting', value: 'héllo', version: 1 });
  expect(await run('del', 'greeting')).toMatchObject({ code: 0, stdout: 'Deleted, revision 3\n' });
  expect(await run('get', 'greeting')).toMatchObject({ code: 3, stdout: '' });
  expect(await server.process.kill('SIGTERM')).toMatchObject({ code: 0 });
});

test('status shows each node, and one that is down as offline', async () => {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const [down, up] = cluster.engines.filter((engine) => engine !== leader);
  await down.stop();

  const { stdout } = await keelson('status', '--json', '--endpoints', up.clientAddress);
  const roles = Object.fromEntries(JSON.parse(stdout).nodes.map(({ id, role }) => [id, role]));
  expect(roles).toEqual({ [leader.id]: 'leader', [up.id]: 'follower', [down.id]: 'offline' });
  const shown = await keelson('status', '--endpoints', up.clientAddress);
  expect(shown.stdout).toMatch(new RegExp(`^${leader.id} +${leader.clientAddress} +leader`, 'm'));
});

test('each failure is one line that names its cause', async () => {
  const [server] = await startServers(1);
  const [client, peer] = [await scratchAddress(), await scratchAddress()];
  const serve = (listenClient) =>
    keelson(
      'serve',
      '--data-dir',
      server.dataDir,
      '--listen-client',
      listenClient,
      '--listen-peer',
      peer,
    );
  const oneLine = (cause, code = 1) => ({
    code,
    stderr: expect.stringMatching(`^keelson: .*${cause}.*\n$`),
  });

  expect(await serve(client)).toMatchObject(oneLine('DIRECTORY_IN_USE'));
  expect(await serve(server.client)).toMatchObject(oneLine('port is already in use'));
  expect(await keelson('put', '', 'x', '--endpoints', server.client)).toMatchObject(
    oneLine('empty', 2),
  );
  const nobody = await keelson('get', 'a', '--endpoints', client, '--timeout', '200ms');
  expect(nobody).toMatchObject(oneLine(client, 5));
  expect(await keelson('serve', '--members', '1')).toMatchObject({ code: 2 });
});

test('dev brings up three nodes, and the commands that it prints work', async () => {
  const dev = launchKeelson('dev', '--nodes', '3', '--random-ports');
  await dev.printed('Ctrl+C');
  const outputs = [];
  for (const [, command] of dev.stdout.matchAll(/^ +npx keelson (.*)$/gm)) {
    outputs.push((await keelson(...command.split(' '))).stdout);
  }
  expect(outputs).toEqual(['OK, revision 3\n', 'hello\n', expect.stringMatching(/leader/)]);
  expect(await dev.kill('SIGINT')).toMatchObject({ code: 0, stderr: '' });
});

test('control characters are shown as escapes', () => {
  expect(printable('a\x1b[2J\x9b\n', { keep: '\n' })).toBe('a\\x1b[2J\\x9b\n');
});
