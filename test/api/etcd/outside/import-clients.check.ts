// Moving over from Debian's etcd, as docs/moving-from-etcd.md says.
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startEtcd } from '../../../../scripts/etcd/real-etcd.ts';
import { silentLogger } from '../../../../src/platform/logger.ts';
import { Lifetime } from '../../../../src/server/lifetime.ts';
import { logIn, observe, PASSWORDS, tellStory } from '../../../admin/etcd-snapshot/story.ts';
import { scratchAuthority } from '../../../support/certificates.ts';
import { KEELSON, keelson, launch } from '../../../support/processes.ts';
import { scratchDirectory, startEngine } from '../../../support/scratch.ts';
import { base64, startNode, wireTo } from '../support.ts';

/** No proxy, and no ETCDCTL_ setting of whoever runs this. */
const env = { PATH: process.env.PATH };
const AS_ROOT = `--user=root:${PASSWORDS.root}`;
const etcdctl = (address, ...args) =>
  launch('etcdctl', [`--endpoints=${address}`, ...args], { env }).exited;

async function realEtcd(steps) {
  const lifetime = new Lifetime(silentLogger);
  onTestFinished(() => lifetime.end());
  const address = await startEtcd(lifetime);
  const wire = wireTo(address);
  const seed = Number(process.env.SEED ?? Date.now() % 100_000);
  const compacted = await tellStory(wire, { seed, steps, largeBytes: 50_000 });
  return { address, wire, compacted, replay: `SEED=${seed} npm run etcd:clients` };
}

async function importFrom(address) {
  const directory = await scratchDirectory();
  const [file, dataDir] = [join(directory, 'etcd.db'), join(directory, 'n1')];
  expect(await etcdctl(address, AS_ROOT, 'snapshot', 'save', file)).toMatchObject({ code: 0 });
  expect(
    await keelson('import', '--from-etcd-snapshot', file, '--data-dir', dataDir),
  ).toMatchObject({ code: 0, stderr: '' });
  return dataDir;
}

test.each([false, true])(
  'the import of a snapshot answers as its etcd does, with keysOnDisk %s',
  async (keysOnDisk) => {
    const etcd = await realEtcd(1000);
    const { wire } = await startNode({ dataDir: await importFrom(etcd.address), keysOnDisk });
    const [ours, theirs] = await Promise.all(
      [wire, etcd.wire].map((each) => observe(each, etcd.compacted, 7)),
    );
    expect(ours, etcd.replay).toEqual(theirs);
  },
);

test('etcdctl logs in to an import by a certificate, and its backup of that can be checked', async () => {
  const etcd = await realEtcd(40);
  const authority = await scratchAuthority();
  const { certFile, keyFile } = await authority.issue();
  const dataDir = await importFrom(etcd.address);
  const tls = { certFile, keyFile, clientCaFile: authority.caFile };
  const engine = await startEngine({ dataDir, listenClient: '127.0.0.1:0', ...tls });
  const as = async (name, ...args) => {
    const own = await authority.issue({ name });
    const flags = [
      `--cacert=${authority.caFile}`,
      `--cert=${own.certFile}`,
      `--key=${own.keyFile}`,
    ];
    return etcdctl(engine.clientAddress, ...flags, ...args);
  };
  expect((await as('certified', 'put', 'app/k', 'v')).stderr).toContain('permission denied');
  await as('root', 'user', 'grant-role', 'certified', 'app');
  expect((await as('certified', 'put', 'app/k', 'v')).stdout).toBe('OK\n');
  const backup = join(await scratchDirectory(), 'backup.db');
  expect(await as('root', 'snapshot', 'save', backup)).toMatchObject({ code: 0 });
  expect((await keelson('snapshot', 'status', backup)).stdout).toMatch(/^Users +3$/m);
});

test('a permission from the empty key grants nothing in etcd, nor in its import', async () => {
  const etcd = await realEtcd(40);
  const perm = { permType: 'Read', range_end: base64('\0') };
  await etcd.wire.call(
    'Auth/RoleGrantPermission',
    { name: 'app', perm },
    await logIn(etcd.wire, 'root'),
  );
  const { wire } = await startNode({ dataDir: await importFrom(etcd.address) });
  for (const each of [etcd.wire, wire])
    expect(
      await each.call('KV/Range', { key: base64('other/1') }, await logIn(each, 'app')),
    ).toMatchObject({ error: 'etcdserver: permission denied' });
});

test('the live import carries the users and roles of a real etcd', async () => {
  const [etcd, target] = [await realEtcd(40), await startNode()];
  const args = [
    'import',
    '--from-etcd',
    etcd.address,
    '--etcd-user',
    'root',
    '--endpoints',
    target.address,
  ];
  const { stderr } = await launch(process.execPath, [KEELSON, ...args], {
    env: { ...env, ETCDCTL_PASSWORD: PASSWORDS.root },
  }).exited;
  expect(stderr).toContain('for "app", "certified"');
  await target.kv.access.setPassword('app', PASSWORDS.app);
  await target.kv.access.enable();
  for (const line of ['user list', 'user get app', 'role get app']) {
    const [ours, theirs] = await Promise.all(
      [target, etcd].map(({ address }) => etcdctl(address, AS_ROOT, ...line.split(' '))),
    );
    expect([ours.code, ours.stdout]).toEqual([0, theirs.stdout]);
  }
});
