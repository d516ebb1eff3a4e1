import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchAddress, scratchDirectory, startCluster, startEngine } from '../support/scratch.ts';
import { jsonLines, runHere, shellFor, start, startStore } from './shell.ts';

const offline = (line, cwd) => runHere(line, { cwd });

test('a node is added, started as the command says, promoted, made leader, and leaves', async () => {
  const { engine, kv, text, json, run } = await startStore({ listenPeer: '127.0.0.1:0' });
  const [peer, client] = [await scratchAddress(), await scratchAddress()];
  const [, advice] = /keelson (serve .*)/.exec(await text(`members add ${peer} --role learner`));
  const second = start(`${advice} --listen-client ${client}`, { cwd: await scratchDirectory() });
  await expect.poll(async () => (await kv.cluster.members())[1].wait?.reason).toBe('operator');
  expect(await text('members')).toMatch(/^2 +learner .* waits for `keelson members promote`$/m);

  await text('members promote 2');
  await text('transfer 2');
  await expect.poll(() => engine.leader?.id).toBe(2);
  await text('members demote 1');
  expect((await json('status')).nodes).toMatchObject([
    { id: 1, role: 'learner', lag: expect.any(Number) },
    { id: 2, role: 'leader', peerAddress: peer, listening: [client, peer] },
  ]);
  await text('members promote 1');
  expect(await shellFor(client).text('members leave')).toBe('Node 2 has left\n');
  expect(await second.exited).toMatchObject({ code: 0 });
  expect(await run('members promote 9')).toMatchObject({ code: 3 });
});

test('a change of the members is seen by a watcher, and an address can be changed', async () => {
  const { kv, begin, text } = await startStore({ listenPeer: '127.0.0.1:0' });
  const watch = begin('members watch');
  await watch.printed('voters 1');
  await kv.cluster.add({ peerAddress: await scratchAddress(), role: 'replica' });
  await watch.printed('replicas 2');
  const moved = await scratchAddress();
  await text(`members address 2 ${moved}`);
  expect((await kv.cluster.members())[1].peerAddress).toBe(moved);
  await text('members remove 2');
  expect(await kv.cluster.members()).toHaveLength(1);
});

test('status still answers without a quorum, and exits with 5', async () => {
  const cluster = await startCluster({ nodes: 2 });
  const [survivor, other] = cluster.engines;
  await other.stop({ handOver: false });
  await expect.poll(() => survivor.leader).toBeUndefined();
  await expect
    .poll(() => shellFor(survivor.clientAddress).run('status --timeout 200ms'))
    .toEqual({
      code: 5,
      stdout: expect.stringMatching(/^2 .* offline/m),
      stderr: expect.stringContaining('no leader'),
    });
});

test('stats counts the calls of each node, and a sound cluster has no alarms', async () => {
  const { kv, json } = await startStore();
  for (const key of 'abc') await kv.put(key, '');
  const { nodes } = await json('stats --interval 10ms');
  expect(nodes[0].calls.find(({ operation }) => operation === 'put')).toMatchObject({
    count: 3,
    failures: 0,
    currentPerSecond: 0,
  });
  expect([await json('alarms'), await json('alarms clear')]).toEqual([[], { done: true }]);
});

test('a backup is saved, inspected and restored, and a damaged one is refused', async () => {
  const { kv, text } = await startStore();
  const cwd = await scratchDirectory();
  await kv.put('kept', 'yes');
  await text('snapshot save backup.snap', { cwd });
  expect(await readdir(cwd)).toEqual(['backup.snap']);
  expect((await offline('snapshot inspect backup.snap', cwd)).stdout).toMatch(/^Keys +1$/m);
  expect(
    await offline('snapshot restore backup.snap --data-dir new --raise-revision-by 100', cwd),
  ).toMatchObject({ code: 0 });
  const restored = (await startEngine(join(cwd, 'new'))).client();
  expect((await restored.get('kept')).text()).toBe('yes');
  expect((await restored.put('next', '')).revision).toBe(103);

  await writeFile(
    join(cwd, 'cut.snap'),
    (await readFile(join(cwd, 'backup.snap'))).subarray(0, -5),
  );
  expect(await offline('snapshot inspect cut.snap', cwd)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('DATA_CORRUPTION'),
  });
});

test('a stopped node is read, repaired from its peers, and at last recovered alone', async () => {
  const cwd = await scratchDirectory();
  const members = {
    1: await scratchAddress(),
    2: await scratchAddress(),
    3: await scratchAddress(),
  };
  const node = (id) => startEngine({ id, members, dataDir: join(cwd, `n${id}`) });
  const patiently = { timeoutMs: 30_000 };
  const [first, ...others] = await Promise.all([1, 2, 3].map(node));
  await first.client(patiently).put('kept', 'private');
  expect((await offline('log verify --data-dir n1', cwd)).stderr).toContain('DIRECTORY_IN_USE');
  await first.stop();

  expect((await offline('log verify --data-dir n1', cwd)).stdout).toMatch(/^Result +sound/m);
  const dump = await offline('log dump --data-dir n1 --json', cwd);
  expect(jsonLines(dump.stdout)).toContainEqual(
    expect.objectContaining({ operation: 'put', key: 'kept' }),
  );
  expect(dump.stdout).not.toContain('private');
  expect(await offline('repair --data-dir n1 --yes', cwd)).toMatchObject({ code: 0 });
  const repaired = await node(1);
  expect(await repaired.client(patiently).get('kept')).toBeDefined();
  await Promise.all([repaired, ...others].map((each) => each.stop({ handOver: false })));

  expect(await offline('recover --data-dir n1', cwd)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--yes'),
  });
  expect((await offline('recover --data-dir n1 --yes', cwd)).stdout).toMatch(
    /^Dropped +node 2, node 3$/m,
  );
  expect(await (await startEngine(join(cwd, 'n1'))).client().get('kept')).toBeDefined();
});

test('the shards are listed, and a node is drained of them', async () => {
  const cluster = await startCluster({ nodes: 2, engine: { shards: 2, replicationFactor: 1 } });
  const { text, json } = shellFor(cluster.endpoints[0]);
  const status = () => cluster.client().cluster.status();
  await expect
    .poll(async () => (await status()).groups.flatMap(({ voters }) => voters))
    .toContain(2);
  expect(await text('members drain 2')).toBe('Node 2 holds no shards\n');
  expect(await json('groups')).toMatchObject([{ voters: [1] }, { voters: [1] }]);
  await text('members undrain 2');
  await expect.poll(async () => (await status()).draining).toEqual([]);
});

test('status shows a node that takes no clients as its leader sees it', async () => {
  const { engine, json } = await startStore({ listenPeer: '127.0.0.1:0' });
  await startEngine({ storage: 'memory', listenPeer: '127.0.0.1:0', join: [engine.peerAddress] });
  await expect
    .poll(async () => (await json('status')).nodes[1])
    .toMatchObject({ id: 2, role: 'learner', lag: 0 });
});

test('an address stays one word in the command that is printed for a new member', async () => {
  const { text } = await startStore({ listenPeer: '127.0.0.1:0' });
  const address = `unix:${await scratchDirectory()}/a $b`;
  expect(await text(['members', 'add', address])).toContain(`--listen-peer '${address}' --join`);
});
