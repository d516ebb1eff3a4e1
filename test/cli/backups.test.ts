// Backups and recovery of the nodes that are not a plain store, from the command line.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { GroupHost } from '../../src/framework/group-host/index.ts';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { Engine } from '../../src/index.ts';
import { counter, PATIENT, startCluster } from '../framework/hosts.ts';
import { scratchDirectory, startEngine } from '../support/scratch.ts';
import { runHere, startStore } from './shell.ts';

const offline = (line, cwd) => runHere(line, { cwd });

test('a sharded store is saved, inspected, and restored to other shards', async () => {
  const { kv, text } = await startStore({ shards: 2 });
  const keys = ['a', 'b', 'c', 'd'];
  for (const key of keys) await kv.put(key, key, PATIENT);
  const cwd = await scratchDirectory();
  expect(await text(`snapshot save ${join(cwd, 'backup.snap')}`)).toContain('2 groups');

  const { stdout } = await offline('snapshot inspect backup.snap', cwd);
  expect(stdout).toMatch(/^Of +a sharded store$.*^Keys +4$.*^shard-2 /ms);
  expect(
    (await offline('snapshot restore backup.snap --data-dir n1 --shards 5', cwd)).stdout,
  ).toContain('keelson serve --data-dir n1 --shards 5 --replication-factor 3');
  const restored = await startEngine({ dataDir: join(cwd, 'n1'), shards: 5, keysOnDisk: true });
  const entries = await restored.client(PATIENT).getMany(keys);
  expect(entries.map((entry) => entry.text())).toEqual(keys);
});

test('a RaftNode is saved through its client port, and restored', async () => {
  const cwd = await scratchDirectory();
  const open = async (name) => {
    const options = { dataDir: join(cwd, name), listenClient: '127.0.0.1:0' };
    const node = await RaftNode.start({ ...options, stateMachine: counter() });
    onTestFinished(() => node.stop());
    return node;
  };
  const old = await open('old');
  await old.propose(5, PATIENT);
  await offline(`snapshot save backup.snap --endpoints ${old.clientAddress}`, cwd);
  const { stdout } = await offline('snapshot restore backup.snap --data-dir new', cwd);
  expect(stdout).toContain('as a RaftNode');
  expect(await (await open('new')).propose(1, PATIENT)).toBe(6);
});

test('a recovery without shard 1 says what becomes of users, and that the store stays closed', async () => {
  const shared = { shards: 2, replicationFactor: 1 };
  const { nodes, root } = await startCluster(Engine.start, 2, shared);
  const kv = nodes[0].client(PATIENT);
  await kv.register('root', 'secret');
  await kv.login('root', 'secret');
  await kv.access.enable();
  await kv.close();
  await Promise.all(nodes.map((node) => node.stop({ handOver: false })));
  const { stdout } = await offline('recover --data-dir 2 --allow-empty --dry-run', root);
  expect(stdout).toMatch(/private keys.*deleted in every shard.*Access control will be on/s);
});

test('two hosts of three are recovered, after being told what is lost', async () => {
  const shared = { stateMachine: counter, listenClient: '127.0.0.1:0' };
  const { nodes, open, root } = await startCluster(GroupHost.start, 3, shared);
  const homes = { whole: [1, 2, 3], split: [2, 3], gone: [3] };
  for (const [name, ids] of Object.entries(homes))
    await (await nodes[0].createGroup(name, { nodes: ids })).propose(5, PATIENT);
  const saving = offline(`snapshot save backup.snap --endpoints ${nodes[0].clientAddress}`, root);
  expect(await saving).toMatchObject({ code: 0, stderr: '' });
  await Promise.all(nodes.map((node) => node.stop({ handOver: false })));

  await Promise.all([1, 2].map((id) => offline(`recover --data-dir ${id} --report r${id}`, root)));
  const recover = (id, more) => offline(`recover --data-dir ${id} --survivors r1,r2 ${more}`, root);
  const refused = await recover(1, '--yes');
  expect(refused.stdout).toMatch(/^Whole +1 of 3 groups/m);
  expect(refused.stdout).toMatch(/^split +its majority +on node 2.*^gone +every copy +nothing/ms);
  expect(refused.stderr).toContain('No survivor has a copy of gone');
  const dryRun = await recover(1, '--backup backup.snap --dry-run --json');
  expect(dryRun).toMatchObject({ code: 0, stderr: '' });
  const planned = JSON.parse(dryRun.stdout);
  for (const { stdout } of await Promise.all(
    [1, 2].map((id) => recover(id, '--backup backup.snap --yes')),
  ))
    expect(stdout).toContain(`a member of cluster ${planned.clusterId}`);

  const [host] = await Promise.all([1, 2].map((id) => open(id, { members: undefined })));
  for (const name of Object.keys(homes)) expect(await host.group(name).propose(1, PATIENT)).toBe(6);
});

test('the files of a recovery may be under ~, and its backup of any size on standard input', async () => {
  const home = await scratchDirectory();
  const engine = await startEngine({ dataDir: join(home, 'n'), maxRequestBytes: 2 ** 25 });
  await engine.client(PATIENT).put('large', randomBytes(2 ** 24));
  const input = await buffer(engine.client(PATIENT).cluster.backup());
  await engine.stop();

  const recover = (flags) =>
    runHere(`recover --data-dir ~/n ${flags}`, { input, env: { HOME: home, USERPROFILE: home } });
  expect(await recover('--report -')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--report needs the name of a file'),
  });
  await recover('--report ~/report');
  expect(await recover('--survivors ~/report --backup - --dry-run')).toMatchObject({
    code: 0,
    stderr: '',
  });
});
