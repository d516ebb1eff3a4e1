import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { connect, Engine } from '../../src/index.ts';
import {
  scratchAddress,
  scratchDirectory,
  startCluster,
  startEngine,
  untilTestEnds,
} from '../support/scratch.ts';
import { Site } from '../support/site.ts';

const failure = (code, message) => ({ code, message: expect.stringMatching(message) });

describe('a lone engine', () => {
  test('creates its directory, and finds its data there again', async () => {
    const dataDir = join(await scratchDirectory(), 'deep/data');
    const first = await startEngine({ dataDir, id: 7 });
    expect(await first.waitReady()).toEqual({ id: 7, term: 2 });
    await first.client().put('a', '1');
    await first.stop();

    const second = await startEngine(dataDir);
    expect((await second.client().get('a')).text()).toBe('1');
    expect([second.id, second.isLeader, second.leader]).toEqual([7, true, { id: 7, term: 3 }]);
    expect([second.peerAddress, second.clientAddress]).toEqual([undefined, undefined]);
  });

  test('needs no directory to run in memory', async () => {
    const engine = await startEngine({ storage: 'memory' });
    expect(await engine.client().put('a', '1')).toEqual({ revision: 2 });
  });

  test('stops once, however often it is asked, and then refuses calls', async () => {
    const engine = await startEngine(await scratchDirectory());
    const kv = engine.client();
    await engine.waitReady();
    const unsent = kv.put('a', '1').catch((error) => error.code);
    await Promise.all([engine.stop(), engine.stop(), engine[Symbol.asyncDispose]()]);

    expect([engine.isStopped, engine.isLeader, await engine.stopped]).toEqual([
      true,
      false,
      undefined,
    ]);
    expect(await unsent).toBe('CLOSED');
    await expect(kv.get('a', { consistency: 'eventual' })).rejects.toMatchObject({
      code: 'CLOSED',
    });
    await expect(engine.waitReady()).rejects.toMatchObject({ code: 'CLOSED' });
  });

  test('takes its limits from its options, and tells remote clients', async () => {
    const limits = { maxKeyBytes: 4, maxRequestBytes: 6 * 1024 * 1024 };
    const engine = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0', ...limits });
    for (const kv of [engine.client(), untilTestEnds(await connect([engine.clientAddress]))]) {
      await expect(kv.put('12345', '')).rejects.toMatchObject(failure('INVALID_REQUEST', /is 4/));
      await kv.put('big', 'x'.repeat(5 * 1024 * 1024));
      expect((await kv.get('big')).value).toHaveLength(5 * 1024 * 1024);
    }
  });

  test('answers RATE_LIMITED when too many calls wait', async () => {
    const engine = await startEngine({ storage: 'memory', maxWaitingCalls: 10 });
    await engine.waitReady();
    const kv = engine.client();
    await kv.put('first', '');
    const calls = Array.from({ length: 15 }, () => [kv.put('a', '1'), kv.get('a')]).flat();
    const refusals = (await Promise.allSettled(calls)).flatMap(({ reason }) => reason ?? []);
    expect(refusals).toMatchObject(Array(10).fill(failure('RATE_LIMITED', /limit is 10 /)));
    expect(await kv.get('a')).toMatchObject({ version: 10 });
  });
});

describe('a cluster', () => {
  test('reports each leader, and having none, until the engine stops', async () => {
    const [site, ...hosts] = await Site.found(3);
    const [first, observer, other] = hosts.map(({ node }) => node);
    const leaders = observer.watchLeader();
    const nextWhere = async (wanted) => {
      for (;;) {
        const { value } = await site.run(leaders.next());
        if (wanted(value)) return value;
      }
    };
    expect((await leaders.next()).value).toEqual(first.leader);

    await site.run(first.stop());
    expect([observer.id, other.id]).toContain((await nextWhere(Boolean)).id);
    await site.run(other.stop());
    await nextWhere((leader) => leader === undefined);
    await site.run(observer.stop());
    expect(await leaders.next()).toEqual({ done: true, value: undefined });
  });

  test('is not ready without a majority, and a waiting call can be aborted', async () => {
    const members = { 1: await scratchAddress(), 2: await scratchAddress() };
    const engine = await startEngine({ id: 1, members, storage: 'memory' });
    await expect(engine.waitReady({ timeoutMs: 50 })).rejects.toMatchObject(
      failure('CLUSTER_UNAVAILABLE', /no leader/),
    );
    await expect(engine.client().put('a', '1', { timeoutMs: 50 })).rejects.toMatchObject(
      failure('CLUSTER_UNAVAILABLE', /no leader/),
    );
    const controller = new AbortController();
    const waiting = engine.waitReady({ signal: controller.signal });
    controller.abort();
    await expect(waiting).rejects.toMatchObject({ code: 'ABORTED' });
  });

  test('has a restarted node catch up before it is ready', async () => {
    const [site, leader, follower] = await Site.found(3);
    await site.run(follower.node.stop());
    const put = () => leader.kv.put('a', 'x'.repeat(10_000));
    await site.run(Promise.all(Array.from({ length: 200 }, put)));

    await follower.start();
    await site.run(follower.node.waitReady());
    expect((await follower.kv.get('a', { consistency: 'eventual' })).version).toBe(200);
  });

  test('serves eventual reads from a node that restarts alone', async () => {
    const [site, ...hosts] = await Site.found(3);
    await site.run(hosts[0].kv.put('a', '1'));
    await site.run(Promise.all(hosts.map(({ node }) => node.stop())));
    const alone = await hosts[0].start();
    expect((await site.run(alone.kv.get('a', { consistency: 'eventual' }))).text()).toBe('1');
  });

  test('with forwarding off, names the leader, and a remote client goes there', async () => {
    const cluster = await startCluster({ engine: { forwarding: false } });
    const leader = await cluster.leader();
    const follower = cluster.engines.find((engine) => engine !== leader);
    const hint = { code: 'NOT_LEADER', leader: { id: leader.id, address: leader.clientAddress } };
    await expect(follower.client().put('a', '1')).rejects.toMatchObject(hint);
    await expect(follower.client().get('a')).rejects.toMatchObject(hint);
    expect(await follower.client().get('a', { consistency: 'eventual' })).toBeUndefined();

    const remote = untilTestEnds(await connect([follower.clientAddress]));
    expect(await remote.put('a', '1')).toEqual({ revision: 2 });
  });

  test('reads at the server’s level, and can forbid another', async () => {
    const members = { 1: await scratchAddress(), 2: await scratchAddress() };
    const policy = { consistency: 'eventual', allowConsistencyOverride: false };
    const kv = (await startEngine({ id: 1, members, storage: 'memory', ...policy })).client();
    expect(await kv.get('a')).toBeUndefined();
    expect(await kv.get('a', { consistency: 'eventual' })).toBeUndefined();
    await expect(kv.get('a', { consistency: 'lease' })).rejects.toMatchObject(
      failure('INVALID_REQUEST', /only at the level eventual/),
    );
  });
});

describe('a bad start gives one clear error, and leaves nothing open', () => {
  test.each([
    [{}, 'INVALID_CONFIG', /dataDir is needed/],
    [{ dataDir: 'x', lisenPeer: 'a:1' }, 'INVALID_CONFIG', /lisenPeer/],
    [{ dataDir: 'x', id: 0 }, 'INVALID_CONFIG', /Option id: a node id is a whole number from 1/],
    [{ dataDir: 'x', members: { 1: 'a:1' } }, 'INVALID_CONFIG', /id is needed/],
    [{ dataDir: 'x', id: 2, members: { 1: 'a:1' } }, 'INVALID_CONFIG', /must include this node/],
    [{ dataDir: 'x', id: 1, members: { 1: 'a:1', 2: 'a:1' } }, 'INVALID_CONFIG', /two nodes/],
    [{ dataDir: 'x', id: 1, members: { one: 'a:1' } }, 'INVALID_CONFIG', /names node "one"/],
    [{ dataDir: 'x', heartbeatMs: 400 }, 'INVALID_CONFIG', /three times heartbeatMs/],
    [{ dataDir: 'x', logger: {} }, 'INVALID_CONFIG', /a logger has the methods/],
    [{ dataDir: 'x', listenClient: '2379' }, 'INVALID_ADDRESS', /expected host:port/],
  ])('the options %j', async (options, code, message) => {
    await expect(Engine.start(options)).rejects.toMatchObject(failure(code, message));
  });

  test('a directory in use', async () => {
    const [dataDir, listenClient] = [await scratchDirectory(), await scratchAddress()];
    const first = await startEngine(dataDir);
    await expect(Engine.start({ dataDir, listenClient })).rejects.toMatchObject(
      failure('DIRECTORY_IN_USE', dataDir),
    );
    await first.client().put('a', '1');
    await first.stop();
    expect(await (await startEngine({ dataDir, listenClient })).client().get('a')).toBeDefined();
  });

  test('a directory that cannot be made', async () => {
    const file = join(await scratchDirectory(), 'file');
    await writeFile(file, '');
    await expect(Engine.start(join(file, 'data'))).rejects.toMatchObject(
      failure('STORAGE_IO_ERROR', file),
    );
  });

  test('a directory of another node, or of a cluster of one', async () => {
    const dataDir = await scratchDirectory();
    await (await startEngine(dataDir)).stop();
    await expect(Engine.start({ dataDir, id: 2 })).rejects.toMatchObject(
      failure('DIRECTORY_MISMATCH', /belongs to node 1, not to node 2/),
    );
    const members = { 1: await scratchAddress(), 2: await scratchAddress() };
    await expect(Engine.start({ dataDir, id: 1, members })).rejects.toMatchObject(
      failure('DIRECTORY_MISMATCH', /cluster of 1/),
    );
  });

  test('a member of a cluster with nowhere to listen for its peers', async () => {
    const dataDir = await scratchDirectory();
    const members = { 1: await scratchAddress(), 2: await scratchAddress() };
    await (await startEngine({ dataDir, id: 1, members })).stop();
    await expect(Engine.start(dataDir)).rejects.toMatchObject(
      failure('INVALID_CONFIG', /listenPeer is needed/),
    );
  });

  test('a directory whose log is gone', async () => {
    const dataDir = await scratchDirectory();
    await (await startEngine(dataDir)).stop();
    await rm(join(dataDir, 'wal'), { recursive: true });
    await expect(Engine.start(dataDir)).rejects.toMatchObject(failure('DATA_CORRUPTION', /no log/));
  });

  test('a port in use, which is found before the directory is touched', async () => {
    const first = await startEngine({ storage: 'memory', listenClient: '127.0.0.1:0' });
    const dataDir = join(await scratchDirectory(), 'data');
    await mkdir(dataDir);
    await expect(Engine.start({ dataDir, listenPeer: first.clientAddress })).rejects.toMatchObject(
      failure('ADDRESS_IN_USE', first.clientAddress),
    );
    expect(await readdir(dataDir)).toEqual([]);
  });
});
