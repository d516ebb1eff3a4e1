import { expect, test } from 'vitest';
import { scratchAddress, scratchDirectory, startCluster, startEngine } from '../support/scratch.ts';
import { runHere, shellFor, start, startStore } from './shell.ts';

test('put, get and del say what they did', async () => {
  const { run, text, json } = await startStore();
  expect(await text('put greeting héllo')).toBe('OK, revision 2\n');
  expect(await run('get greeting')).toEqual({ code: 0, stdout: 'héllo\n', stderr: '' });
  expect(await json('get greeting --consistency lease')).toMatchObject({
    key: 'greeting',
    value: 'héllo',
    version: 1,
  });
  expect(await text('del greeting')).toBe('Deleted, revision 3\n');
  expect(await run('get greeting')).toMatchObject({ code: 3, stdout: '' });
});

test('status shows each node, and one that is down as offline', async () => {
  const cluster = await startCluster();
  const leader = await cluster.leader();
  const [down, up] = cluster.engines.filter((engine) => engine !== leader);
  await down.stop();

  // The command waits this long for the node that is down. A busy one may miss it too.
  const { run } = shellFor(up.clientAddress);
  const rows = [
    `^${leader.id} +${leader.clientAddress} +leader `,
    `^${up.id} .* follower `,
    `^${down.id} .* offline `,
  ];
  await expect
    .poll(async () => (await run('status --timeout 200ms')).stdout)
    .toMatch(new RegExp(rows.sort().join('.*\n'), 'm'));
});

test('each failure is one line that names its cause, and ends the process with its code', async () => {
  const server = { dataDir: await scratchDirectory(), client: await scratchAddress() };
  await startEngine({ dataDir: server.dataDir, listenClient: server.client });
  const client = await scratchAddress();
  // They run at once, so each needs addresses of its own.
  const serve = async (listenClient) =>
    start([
      ...['serve', '--data-dir', server.dataDir],
      ...['--listen-client', listenClient, '--listen-peer', await scratchAddress()],
    ]).exited;
  const outcomes = await Promise.all([
    serve(await scratchAddress()),
    serve(server.client),
    runHere(['put', '', 'x', '--endpoints', server.client]),
    start(`get a --endpoints ${client} --timeout 200ms`).exited,
  ]);
  const oneLine = (cause, code) => ({
    code,
    stderr: expect.stringMatching(`^keelson: .*${cause}.*\n$`),
  });
  expect(outcomes).toMatchObject([
    oneLine('DIRECTORY_IN_USE', 1),
    oneLine('port is already in use', 1),
    oneLine('empty', 2),
    oneLine(client, 5),
  ]);
});
