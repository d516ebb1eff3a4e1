import { expect, test, vi } from 'vitest';
import { RaftNode } from '../../src/framework/raft-node/index.ts';
import { MemoryStorage } from '../../src/storage/index.ts';
import { scratchDirectory, untilTestEnds } from '../support/scratch.ts';
import { Site } from '../support/site.ts';

const bytesOf = (value) => Buffer.from(JSON.stringify(value));
const parsed = (bytes) => JSON.parse(Buffer.from(bytes).toString());
const OFTEN = { snapshotPolicy: ({ entries }) => entries >= 10, logTailEntries: 0 };

/** A list that each command is added to. */
function list(overrides = {}) {
  return {
    items: [],
    apply(command) {
      return this.items.push(command);
    },
    snapshot() {
      return bytesOf(this.items);
    },
    restore(bytes) {
      this.items = parsed(bytes);
    },
    ...overrides,
  };
}

/** Each start gets a new machine, which is the host's `state`. */
function found(count, make = () => list(), options = {}) {
  const machine = (host) => {
    host.state = make(host);
    return { stateMachine: host.state };
  };
  return Site.found(count, { ...options, machine });
}

const itemsOf = (site, host) => site.run(host.node.read(() => host.state.items));
const upTo = (count) => Array.from({ length: count }, (_, number) => number);

async function proposeAll(site, host, commands) {
  for (const command of commands) await site.run(host.node.propose(command));
}

const startAlone = async (options) =>
  untilTestEnds(await RaftNode.start({ storage: 'memory', stateMachine: list(), ...options }));

test('three methods give a service that any node writes to, and that a new node joins', async () => {
  const [site, one, two, three] = await found(3, undefined, OFTEN);
  await proposeAll(site, two, upTo(40));
  expect(await site.run(three.node.propose(40))).toBe(41);
  const four = await site.join();
  await one.start();
  for (const host of [one, two, three, four]) expect(await itemsOf(site, host)).toEqual(upTo(41));
  expect(four.status().snapshots.installed).toBe(1);
  await site.run(four.node.cluster.promote(4));
  await site.run(two.node.leave());
  expect(await site.voters()).toEqual([1, 3, 4]);
});

test('a proposal whose outcome arrives only in a snapshot applies once, and gives its result', async () => {
  const [site, one, , three] = await found(3, undefined, { ...OFTEN, maxHeldLogBytes: 1 });
  const held = site.tap('append', (_, { to }) => (to === 3 ? 'drop' : undefined));
  const proposal = three.node.propose('once', { timeoutMs: 20_000 });
  await site.tick(2500);
  await proposeAll(site, one, upTo(40));
  held.stop();
  expect(await site.run(proposal)).toBe(1);
  expect(await itemsOf(site, three)).toEqual(['once', ...upTo(40)]);
  expect(three.status().snapshots.installed).toBe(1);
});

test('a proposal that may not be forwarded names the leader', async () => {
  const [site, one, two] = await found(3);
  await expect(site.run(two.node.propose('a', { forward: false }))).rejects.toMatchObject({
    code: 'NOT_LEADER',
    leader: { id: 1 },
  });
  expect(await site.run(one.node.propose('b', { forward: false }))).toBe(1);
});

test('a leader that is cut off reads by its lease for a while, and then only eventually', async () => {
  const [site, one] = await found(3);
  const read = (consistency) =>
    site.run(one.node.read(() => 'ok', { consistency, timeoutMs: 100 })).catch(({ code }) => code);
  // The first asks the followers for a lease.
  await read('lease');
  site.isolate(one);
  expect(await read('lease')).toBe('ok');
  expect(await read(undefined)).toBe('CLUSTER_UNAVAILABLE');
  await site.tick(500);
  expect(await read('lease')).toBe('CLUSTER_UNAVAILABLE');
  expect(await read('eventual')).toBe('ok');
  expect(await read('soon')).toBe('INVALID_REQUEST');
});

test('apply is told its entry, the same on every node, and its events follow the commit', async () => {
  const apply = (command, { emit, ...entry }) => emit({ command, ...entry });
  const [site, one, two] = await found(3, () => list({ apply }));
  two.clock.stepWallClock(3_600_000);
  const [here, there] = [one.node.events(), two.node.events()];
  await site.run(two.node.propose('a'));
  const { value } = await there.next();
  const { lastIndex: index, term } = one.status();
  expect(value).toMatchObject({ command: 'a', index, term });
  expect(Math.abs(value.timeMs - one.clock.wallMs())).toBeLessThan(100);
  expect((await here.next()).value).toEqual(value);

  site.isolate(one);
  one.node.propose('never committed').catch(() => {});
  await site.tick(100);
  await site.run(one.node.stop({ handOver: false }));
  expect(await here.next()).toMatchObject({ done: true });
});

test('a subscriber that falls behind gets what was kept, and then an error', async () => {
  const node = await startAlone({ stateMachine: list({ apply: (n, { emit }) => emit(n) }) });
  const events = node.events({ bufferEvents: 2 });
  for (const number of upTo(3)) await node.propose(number);
  expect([(await events.next()).value, (await events.next()).value]).toEqual([0, 1]);
  await expect(events.next()).rejects.toMatchObject({ code: 'FELL_BEHIND' });
  expect(() => node.events({ bufferEvents: 0 })).toThrow('bufferEvents must be');
});

test('the default codec keeps values whole, and refuses what it cannot keep', async () => {
  const node = await startAlone({ stateMachine: list({ apply: (command) => command }) });
  const command = {
    bytes: new Uint8Array([1, 2]),
    big: 2n ** 70n,
    when: new Date(5),
    map: new Map([[1, new Set([undefined, Number.NaN])]]),
  };
  expect(await node.propose(command)).toStrictEqual(command);
  for (const [bad, problem] of [
    [{ a: [() => {}] }, 'a function at a.0'],
    [{ link: new URL('http://localhost') }, 'an instance of URL at link'],
    [new Uint8Array(40 * 1024 * 1024), 'the limit is'],
  ]) {
    await expect(node.propose(bad)).rejects.toMatchObject({
      code: 'INVALID_REQUEST',
      message: expect.stringContaining(problem),
    });
  }
});

test('a codec of your own is used, and a command that it cannot read back is refused', async () => {
  const codec = { encode: (text) => Buffer.from(text), decode: parsed };
  const node = await startAlone({ codec, stateMachine: list({ apply: (command) => command }) });
  expect(await node.propose('[1]')).toEqual([1]);
  await expect(node.propose('[1')).rejects.toMatchObject({ code: 'INVALID_REQUEST' });
  expect(node.isStopped).toBe(false);
});

test.each([
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('an apply that %s stops the node and names the entry, at each start', async (_, apply) => {
  const options = { dataDir: await scratchDirectory(), stateMachine: list({ apply }) };
  const node = await RaftNode.start(options);
  await expect(node.propose('a')).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN' });
  expect((await node.stopped).message).toMatch(/^Cannot apply entry 3 of term 2: /);
  await expect(RaftNode.start(options)).rejects.toThrow('Cannot apply entry 3');
  const mended = untilTestEnds(await RaftNode.start({ ...options, stateMachine: list() }));
  expect(await mended.propose('b')).toBe(2);
});

test.each([
  [() => 'text', 'snapshot() must give a Uint8Array'],
  [() => JSON.parse('{'), 'Cannot take a snapshot: '],
])('a snapshot method that fails stops the node, and says so', async (snapshot, problem) => {
  const snapshotPolicy = ({ entries }) => entries >= 2;
  const node = await startAlone({ stateMachine: list({ snapshot }), snapshotPolicy });
  expect((await node.stopped).message).toContain(problem);
});

test('a restore method that fails refuses the start, and names the snapshot', async () => {
  const [site, one] = await found(1, () => list({ restore: () => JSON.parse('{') }), OFTEN);
  await proposeAll(site, one, upTo(15));
  await expect(one.start()).rejects.toThrow('Cannot restore the snapshot at entry 10: ');
});

test('commands that are ready together are applied as one batch, and each gets its result', async () => {
  const sizes = [];
  const make = (host) =>
    list({
      async applyBatch(batch) {
        sizes.push(batch.length);
        await new Promise((resolve) => host.clock.after(5, resolve));
        return batch.map(({ command }) => this.items.push(command));
      },
    });
  const [site, one] = await found(1, make, OFTEN);
  const results = await site.run(Promise.all(upTo(30).map((number) => one.node.propose(number))));
  expect(results).toEqual(upTo(31).slice(1));
  expect(sizes).toEqual([30]);
  await site.tick(100);
  await one.start();
  expect(one.state.items).toEqual(upTo(30));
});

test('a streamed snapshot reaches a new node in the chunks that it was given in', async () => {
  const make = () =>
    list({
      async *snapshot() {
        for (const item of [...this.items]) yield bytesOf(item);
      },
      restore: () => expect.unreachable(),
      async restoreStream(chunks) {
        this.items = [];
        for await (const chunk of chunks) this.items.push(parsed(chunk));
      },
    });
  const [site, one] = await found(1, make, OFTEN);
  const items = ['larger than a frame'.repeat(40_000), ...upTo(30)];
  await proposeAll(site, one, items);
  const two = await site.join();
  expect(await itemsOf(site, two)).toEqual(items);
  expect(two.status().snapshots.installed).toBe(1);
});

/** Its `saved` outlives the process, and is written only by `flush` unless it is `eager`. */
function persisting(host, isEager) {
  host.saved ??= { items: [], index: 0 };
  host.calls = [];
  let { index } = host.saved;
  const machine = list({
    items: [...host.saved.items],
    start: () => host.calls.push('start') && index,
    flush: () => host.calls.push('flush') && save(),
    stop: () => host.calls.push('stop'),
    apply(command, context) {
      host.calls.push(command);
      this.items.push(command);
      index = context.index;
      if (isEager) save();
    },
    restore(bytes, position) {
      host.calls.push('restore');
      [this.items, index] = [parsed(bytes), position.index];
      save();
    },
  });
  const save = () => Object.assign(host.saved, { items: [...machine.items], index });
  return machine;
}

test('a state that persists itself is given only what it lacks, between start and stop', async () => {
  const [site, one] = await found(1, (host) => persisting(host, false), OFTEN);
  await proposeAll(site, one, upTo(10));
  await site.tick(500);
  one.losePower(0);
  await one.start();
  await site.run(one.node.stop());
  expect(one.calls).toEqual(['start', 8, 9, 'flush', 'stop']);
  await one.start();
  expect(one.calls).toEqual(['start']);
  expect(one.state.items).toEqual(upTo(10));
});

test('a state that is ahead of the log after a power loss applies nothing twice', async () => {
  const [site, one, , three] = await found(3, (host) => persisting(host, true), OFTEN);
  await proposeAll(site, one, upTo(5));
  await site.tick(100);
  three.disk.hangFlushes();
  await proposeAll(site, one, upTo(7).slice(5));
  await site.tick(100);
  three.losePower(0);
  three.disk.heal();
  await three.start();
  expect(three.saved.index).toBeGreaterThan(three.status().lastIndex);
  await proposeAll(site, three, [7]);
  expect(await itemsOf(site, three)).toEqual(upTo(8));
});

test('a state that has lost its own file is filled from the snapshot and the log', async () => {
  const [site, one] = await found(1, (host) => persisting(host, true), OFTEN);
  await proposeAll(site, one, upTo(35));
  one.saved = undefined;
  await one.start();
  expect(await itemsOf(site, one)).toEqual(upTo(35));
});

test('a state from another cluster stops its node before it can lead', async () => {
  const node = await startAlone({ stateMachine: list({ start: () => 50 }) });
  expect(await node.stopped).toMatchObject({ code: 'DIRECTORY_MISMATCH' });
});

test.each([Number.NaN, -1, '7', {}])('a start method that gives %s is refused', async (index) => {
  const stateMachine = list({ start: () => index, stop: vi.fn() });
  await expect(startAlone({ stateMachine })).rejects.toMatchObject({
    code: 'INVALID_CONFIG',
    message: expect.stringContaining('start() must give'),
  });
  expect(stateMachine.stop).toHaveBeenCalledOnce();
});

test('a storage engine of your own holds the log, in a directory that no other may open', async () => {
  const [dataDir, engine] = [await scratchDirectory(), new MemoryStorage()];
  const storage = { name: 'mine', open: async () => engine };
  const node = await startAlone({ dataDir, storage });
  await node.propose('a');
  await node.stop();
  await expect(startAlone({ dataDir, storage: 'wal' })).rejects.toThrow('storage engine mine');
  expect(await (await startAlone({ dataDir, storage })).propose('b')).toBe(2);
});

test('options that are missing or belong to the store are refused by name', async () => {
  await expect(startAlone({ stateMachine: { apply() {} } })).rejects.toThrow('method snapshot');
  await expect(startAlone({ quotaBytes: 1 })).rejects.toThrow('quotaBytes');
  await expect(RaftNode.start()).rejects.toMatchObject({ code: 'INVALID_CONFIG' });
});
