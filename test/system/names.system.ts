// Names and addresses under the real resolver, in private namespaces with a DNS server of our own.
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { KEELSON, launch, ROOT } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

/** The system's resolver waits for a silent name for longer than any test does. */
const RESOLV_CONF = 'nameserver 127.0.0.1\noptions timeout:30 attempts:5\n';

async function scratchHost(records, { resolvConf = '', hosts = '', sources = 'files dns' } = {}) {
  const directory = await scratchDirectory();
  const save = (name, text) => writeFileSync(join(directory, name), text);
  const setRecords = (table) => {
    save('new.json', JSON.stringify(table));
    renameSync(join(directory, 'new.json'), join(directory, 'records.json'));
  };
  setRecords(records);
  save('resolv.conf', RESOLV_CONF + resolvConf);
  save('hosts', `127.0.0.1 localhost\n${hosts}`);
  save('nsswitch.conf', `hosts: ${sources}\n`);
  const setUp = `ip link set lo up
    for name in resolv.conf hosts nsswitch.conf; do mount --bind $name /etc/$name; done
    exec "$@" records.json`;
  const program = [process.execPath, join(ROOT, 'test/support/name-server.js')];
  const dns = launch('unshare', ['--mount', '--net', 'sh', '-ec', setUp, 'sh', ...program], {
    cwd: directory,
  });
  await dns.printed('ready');
  const run = (...command) =>
    launch('nsenter', [`--target=${dns.pid}`, '--mount', '--net', `--wd=${ROOT}`, ...command], {
      stdio: 'pipe',
    });
  return {
    dns,
    setRecords,
    run,
    keelson: (...args) => run(process.execPath, KEELSON, ...args),
    serve: (...flags) => run(process.execPath, KEELSON, 'serve', '--storage', 'memory', ...flags),
    program: (code) =>
      run(
        process.execPath,
        '--input-type=module',
        '--eval',
        `import { connect, Engine } from 'keelson';
        import { Memberlist } from 'keelson/gossip';
        import { lookup } from 'node:dns/promises';
        import { once } from 'node:events';
        const told = () => once(process.stdin.ref(), 'data').then(() => process.stdin.unref());
        ${code}`,
      ),
  };
}

test.each(['files dns', 'files mdns4_minimal dns'])(
  'with hosts: %s, silent names delay neither the other members nor the host’s own lookups',
  async (sources) => {
    const silent = Object.fromEntries([4, 5, 6, 7, 8].map((id) => [`n${id}.test`, 'silent']));
    const host = await scratchHost(
      { 'n1.test': '127.0.0.1', 'n2.test': '::1', 'other.test': '127.0.0.9', ...silent },
      { sources, hosts: '127.0.0.3 n3.test\n' },
    );
    const members = Object.fromEntries([1, 2, 3, 4, 5].map((id) => [id, `n${id}.test:238${id}`]));
    const embedding = host.program(`
      const engine = await Engine.start({ storage: 'memory', id: 1, members: ${JSON.stringify(members)} });
      connect(['n6.test:1', 'n7.test:1'], { timeoutMs: 60_000 }).catch(() => {});
      (await Memberlist.start({ id: 'a' })).join('n8.test:1').catch(() => {});
      await told();
      console.log((await lookup('other.test')).address);
      await engine.client({ timeoutMs: 60_000 }).put('k', 'v');
      console.log('written');`);
    for (const name of Object.keys(silent)) await host.dns.printed(name);
    const list = Object.entries(members)
      .map((pair) => pair.join('='))
      .join();
    for (const id of [2, 3])
      host.serve('--id', `${id}`, '--members', list, '--listen-client', '127.0.0.1:0');
    embedding.stdin.write('\n');
    await embedding.printed('127.0.0.9\nwritten');
  },
);

test('search domains work as in a pod, a name that moves is followed, and an outage of DNS is ridden out', async () => {
  const name = 'db.ns.svc.cluster.test';
  const resolvConf = 'search ns.svc.cluster.test svc.cluster.test\noptions ndots:5\n';
  // The host's own lookups hold the system's resolver throughout, so ours cannot lean on it.
  const host = await scratchHost({ [name]: '127.0.0.2', 'a.test': 'silent' }, { resolvConf });
  const embedding = host.program(`
    for (let count = 0; count < 2; count++) lookup('a.test.').catch(() => {});
    for (const id of [2, 3]) await Engine.start({ storage: 'memory', id, listenClient: '127.0.0.' + id + ':2379' });
    for (;;) {
      const kv = await connect(['db.ns:2379'], { followLeader: false, timeoutMs: 20_000 });
      console.log('reached', (await kv.cluster.status()).id);
      await kv.close();
      await told();
    }`);
  const reached = () => embedding.stdout.match(/\d/g) ?? [];
  await expect.poll(reached).toEqual(['2']);
  for (const record of ['127.0.0.3', 'failing', undefined, 'silent']) {
    const before = reached();
    host.setRecords({ [name]: record, 'a.test': 'silent' });
    embedding.stdin.write('\n');
    await expect.poll(reached).toEqual([...before, '3']);
  }
});

test('a process ends after its engine has stopped, though a member’s name is still silent', async () => {
  const host = await scratchHost({ 'n2.test': 'silent' });
  const embedding = host.program(`
    const engine = await Engine.start({ storage: 'memory', id: 1, members: { 1: '127.0.0.1:1', 2: 'n2.test:1' } });
    await told();
    await engine.stop();`);
  await host.dns.printed('n2.test');
  embedding.stdin.write('\n');
  expect(await embedding.exited).toMatchObject({ code: 0, stderr: '' });
});

test('gossip by name goes on while DNS is silent', async () => {
  const host = await scratchHost({ 'a.test': '127.0.0.2', 'b.test': '127.0.0.3' });
  const embedding = host.program(`
    const hooks = { onMessage: (data) => console.log('got ' + Buffer.from(data)) };
    const [a, b] = await Promise.all(['a', 'b'].map((id) => Memberlist.start({ id, listen: id + '.test:7946', hooks })));
    await b.join('a.test:7946');
    console.log('joined');
    await told();
    setInterval(() => b.send('a', 'a datagram'), 100);`);
  await embedding.printed('joined');
  host.setRecords({ 'a.test': 'silent', 'b.test': 'silent' });
  embedding.stdin.write('\n');
  await embedding.printed('got a datagram');
});

test('a node waits for each name and address of its own', async () => {
  const host = await scratchHost({ 'client.test': 'failing' });
  const server = host.serve(
    ...['--listen-peer', 'peer.test:2380', '--listen-client', 'client.test:2379'],
    ...['--listen-metrics', '10.1.2.3:2381', '--gossip-listen', 'gossip.test:7946'],
  );
  await server.printed('the name peer.test is not known');
  host.setRecords({ 'peer.test': '127.0.0.1', 'client.test': 'failing' });
  await server.printed('the name client.test cannot be looked up now');
  host.setRecords({ 'client.test': '127.0.0.1' });
  await server.printed('EADDRNOTAVAIL');
  await host.run('ip', 'address', 'add', '10.1.2.3/32', 'dev', 'lo').exited;
  await server.printed('the name gossip.test is not known');
  host.setRecords({ 'gossip.test': '127.0.0.1' });
  await server.printed('"listening"');
});

test('a node on all interfaces that joins from afar waits for one, and does not advertise loopback', async () => {
  const host = await scratchHost({});
  const joining = host.serve(
    '--listen-peer',
    '0.0.0.0:2382',
    '--listen-client',
    '127.0.0.1:0',
    '--join',
    '10.1.2.3:2380',
  );
  await joining.printed('waiting for a network interface');
  const addInterface = `ip link add one type veth peer name two; ip address add 10.1.2.3/24 dev one
    ip link set one up; ip link set two up`;
  expect(await host.run('sh', '-ec', addInterface).exited).toMatchObject({ code: 0 });
  host.serve('--listen-peer', '10.1.2.3:2380');
  await joining.printed('"peerAddress":"10.1.2.3:2382"');
});

test('a node that has waited in vain exits so that a supervisor starts it again', async () => {
  const host = await scratchHost({ 'silent.test': 'silent' });
  const exits = [
    ['--listen-peer', 'unknown.test:1'],
    ['--listen-peer', 'silent.test:1'],
    ['--listen-peer', '10.1.2.3:1', '--thread', 'worker'],
    ['--listen-peer', '127.0.0.1:0', '--gossip-listen', '10.1.2.3:1'],
  ].map(
    (flags) =>
      host.serve('--listen-client', '127.0.0.1:0', '--listen-timeout-ms', '300', ...flags).exited,
  );
  for (const exit of await Promise.all(exits))
    expect(exit).toMatchObject({ code: 1, stderr: expect.stringContaining('Cannot listen on') });
});
