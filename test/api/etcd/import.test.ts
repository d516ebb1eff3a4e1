// The source here is another Keelson, so that only Node is needed. outside/ imports from a real etcd.
import { expect, test } from 'vitest';
import { shellFor } from '../../cli/shell.ts';
import { scratchAuthority } from '../../support/certificates.ts';
import { useQuickScrypt } from '../../support/quick-scrypt.ts';
import { scratchAddress } from '../../support/scratch.ts';
import { enableAuth, startNode } from './support.ts';

useQuickScrypt();

const runImport = (from, target, flags = [], env = {}) =>
  shellFor(target.address).run(['import', '--from-etcd', from, ...flags], { env });

test('the keys of one revision are copied while the source goes on changing', async () => {
  const [source, target] = [await startNode(), await startNode()];
  const lease = await source.kv.leases.grant({ id: '9007199254740993', ttlMs: 600_000 });
  await source.kv.put('leased', 'x', { lease });
  await Promise.all(Array.from({ length: 1000 }, (_, at) => source.kv.put(`k${at}`, 'v')));
  const stamp = (value) => source.kv.txn({ do: ['first', 'last'].map((put) => ({ put, value })) });
  const stamps = new Map([[(await stamp('0')).revision, '0']]);

  let result;
  void runImport(`http://${source.address}`, target, ['--json']).then((ended) => {
    result = ended;
  });
  while (!result) {
    const value = String(stamps.size);
    stamps.set((await stamp(value)).revision, value);
  }
  const { revision, ...counts } = JSON.parse(result.stdout);
  expect(counts).toEqual({ imported: 1003, skipped: 0, leases: 1 });
  for (const key of ['first', 'last'])
    expect((await target.kv.get(key)).text()).toBe(stamps.get(revision));
  expect(await target.kv.leases.withId(lease.id).status()).toMatchObject({
    ttlMs: 600_000,
    keys: ['leased'],
  });
});

test('a source with access control needs a user', async () => {
  const [source, target] = [await startNode(), await startNode()];
  await source.kv.put('k', 'v');
  await enableAuth(source.wire);
  expect((await runImport(source.address, target)).stderr).toContain('Give an --etcd-user');
  const env = { ETCDCTL_PASSWORD: 'root' };
  const { stdout } = await runImport(source.address, target, ['--etcd-user', 'root'], env);
  expect(stdout).toBe("Imported 1 key and 0 leases as of etcd's revision 2\n");
});

test('users and roles are copied, with the one password that the import knows', async () => {
  const [source, target] = [await startNode(), await startNode()];
  await source.kv.access.addUser('known', 'there');
  await source.kv.access.addUser('reader', 'reader');
  await source.kv.access.addRole('all');
  await source.kv.access.grantPermission('all', { keys: { start: '\0' }, right: 'read' });
  await source.kv.access.grantRole('reader', 'all');
  await target.kv.access.addUser('known', 'here');
  await enableAuth(source.wire);
  const importAs = (user) =>
    runImport(source.address, target, ['--etcd-user', user], { ETCDCTL_PASSWORD: user });
  expect(await importAs('reader')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('not copied'),
  });

  const { stderr } = await importAs('root');
  expect(stderr).toMatch(/4 users and 3 roles\n.*for "app", "reader"\n.*"known"\n.*is off/);
  expect(await importAs('root')).toMatchObject({ code: 0 });
  await source.kv.login('root', 'root');
  expect(await target.kv.access.status()).toEqual({
    ...(await source.kv.access.status()),
    isEnabled: false,
  });
  await expect(target.kv.login('app', '')).rejects.toMatchObject({ code: 'WRONG_PASSWORD' });
  await target.kv.login('known', 'here');
  await target.kv.login('root', 'root');
});

test('a sharded store of version 1, which has no users, is still given the keys', async () => {
  const [source, target] = [
    await startNode(),
    await startNode({ shards: 2, replicationFactor: 1, maxClusterVersion: 1 }),
  ];
  await source.kv.put('k', 'v');
  await source.kv.access.addRole('role');
  expect(await runImport(source.address, target)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Users and roles were not copied'),
  });
  expect((await target.kv.get('k')).text()).toBe('v');
});

test('a source under TLS is read only if its authority is given', async () => {
  const authority = await scratchAuthority();
  const { certFile, keyFile } = await authority.issue();
  const [source, target] = [await startNode({ certFile, keyFile }), await startNode()];
  await source.kv.put('k', 'v');
  const url = `https://${source.address}`;
  expect((await runImport(url, target)).stderr).toContain('certificate');
  expect((await runImport(url, target, ['--etcd-ca', authority.caFile])).stdout).toContain(
    'Imported 1 key',
  );
});

test('a source that does not answer is named', async () => {
  const [address, target] = [await scratchAddress(), await startNode()];
  const { code, stderr } = await runImport(address, target);
  expect([code === 0, stderr]).toEqual([
    false,
    expect.stringContaining(`Cannot read etcd at ${address}`),
  ]);
});
