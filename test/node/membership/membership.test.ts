import { expect, test } from 'vitest';
import { addressOf, EAGER, Site } from '../../support/site.ts';

const waitOf = async (site, id) =>
  (await site.leader.status()).members.find((member) => member.id === id).wait;

const failure = (site, call) => site.run(call).catch((error) => error);

function collect(stream) {
  const views = [];
  void (async () => {
    for await (const view of stream) views.push(view);
  })();
  return views;
}

test('a node joins through a follower, is given an id, and catches up by snapshot and log', async () => {
  const [site, , two] = await Site.found(3, EAGER);
  await site.fill(100);
  const four = await site.join({ join: [two.address] });
  expect(four.node.id).toBe(4);
  expect(await four.contents()).toEqual(site.written);
  expect(await four.status()).toMatchObject({ role: 'learner', snapshots: { installed: 1 } });
  await four.start();
  await site.fill(1, four);
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'voter', 3: 'voter', 4: 'learner' });
});

test('a join with an id or an address that is taken is refused, and leaves nothing', async () => {
  const [site, , two] = await Site.found(3);
  await expect(site.join({ id: 2 })).rejects.toMatchObject({ code: 'MEMBER_EXISTS' });
  const twin = Object.assign(site.add({ join: [addressOf(1)] }), { address: two.address });
  await expect(twin.start()).rejects.toMatchObject({ code: 'MEMBER_EXISTS' });
  expect(site.hosts.slice(3).flatMap(({ disk }) => disk.list('/'))).toEqual([]);
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'voter', 3: 'voter' });
});

test('a node that cannot make its directory fails before it is admitted', async () => {
  const [site] = await Site.found(3);
  const four = site.add({ join: [addressOf(1)] });
  four.disk.openFailure = () => 'EACCES';
  await expect(four.start()).rejects.toThrow('EACCES');
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'voter', 3: 'voter' });
});

test('a join that finds no leader gives up after thirty seconds, and leaves nothing', async () => {
  const [site, one, two, three] = await Site.found(3);
  one.kill();
  two.kill();
  await site.tick(3000);
  const [four, startMs] = [site.add({ join: [one.address, three.address] }), site.timeline.nowMs];
  await expect(four.start()).rejects.toThrow('within 30000 ms');
  expect(site.timeline.nowMs - startMs).toBeGreaterThan(29_000);
  expect(four.disk.list('/')).toEqual([]);
});

test('a node that joins a cluster of another kind is refused', async () => {
  const [site] = await Site.found(1);
  const stateMachine = { apply() {}, snapshot: () => new Uint8Array(), restore() {} };
  await expect(site.join({ machine: () => ({ stateMachine }) })).rejects.toMatchObject({
    code: 'CLUSTER_MISMATCH',
    message: expect.stringContaining('runs a store, and the joining node runs a RaftNode'),
  });
});

test('a join that arrives as a lone node comes back at a new address records that address', async () => {
  const [site, one] = await Site.found(1);
  one.address = 'moved:2380';
  await one.start({ members: undefined });
  await site.join({ join: [one.address] });
  expect((await one.status()).members[0].peerAddress).toBe('moved:2380');
});

test('a node that asks to be a replica is not let in on a place made for a voter', async () => {
  const [site, one] = await Site.found(1);
  await site.run(one.kv.cluster.add({ peerAddress: addressOf(2), role: 'voter' }));
  await expect(site.join({ role: 'replica' })).rejects.toMatchObject({
    code: 'MEMBER_EXISTS',
    message: expect.stringContaining('is not a replica'),
  });
  await site.hosts[1].start({ role: 'voter' });
  await site.tick(2000);
  expect(await site.voters()).toEqual([1, 2]);
});

test('learners are promoted in pairs, first come first served, and every node reports it', async () => {
  const [site, one] = await Site.found(1);
  const streams = [one.node.watchMembership(), one.kv.cluster.watchMembership()].map(collect);
  await site.join({ id: 9 });
  await site.tick(2000);
  expect(await waitOf(site, 9)).toEqual({ reason: 'partner', isOnStandby: false });
  const held = site.tap('appendAccepted', (_, { from }) => (from < 9 ? 'drop' : undefined));
  await site.join({ id: 5 });
  const last = await site.join({ id: 2 });
  await site.tick(1000);
  expect(await waitOf(site, 5)).toMatchObject({ reason: 'catchingUp' });
  held.stop();
  await site.tick(2000);
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'learner', 5: 'voter', 9: 'voter' });
  for (const views of streams) {
    expect(views.map(({ voters, learners }) => `${voters} / ${learners}`)).toEqual([
      '1 / ',
      '1 / 9',
      '1 / 5,9',
      '1 / 2,5,9',
      '1,5,9 / 2',
    ]);
    expect(views.at(-1)).toEqual((await last.node.watchMembership().next()).value);
  }
});

test('a learner is promoted alone when that makes the voters odd, and a replica never', async () => {
  const [site, one] = await Site.found(2);
  await site.join({ role: 'replica' });
  await site.tick(2000);
  await site.join();
  await site.tick(2000);
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'voter', 3: 'replica', 4: 'voter' });
  expect(await failure(site, one.kv.cluster.promote(3))).toMatchObject({ code: 'INVALID_REQUEST' });
});

test.each([
  ['partner', { learnerPartnerTimeoutMs: 5000 }],
  ['catchingUp', { learnerCatchUpTimeoutMs: 5000 }],
])(
  'a learner that waits too long (%s) goes on standby, and stays eligible',
  async (reason, limit) => {
    const [site, one] = await Site.found(1, limit);
    const held = site.tap('append', () => (reason === 'catchingUp' ? 'drop' : undefined));
    await site.join();
    await site.tick(4500);
    expect(await waitOf(site, 2)).toEqual({ reason, isOnStandby: false });
    await site.tick(2000);
    expect(await waitOf(site, 2)).toEqual({ reason, isOnStandby: true });
    expect(one.count('a learner is on standby')).toBe(1);
    held.stop();
    await site.join();
    await site.tick(2000);
    expect(await site.voters()).toEqual([1, 2, 3]);
  },
);

test('an operator demotes and promotes by hand, the leader included, through any node', async () => {
  const [site, , , three] = await Site.found(3);
  await site.run(three.kv.cluster.demote(1));
  await site.tick(3000);
  expect(await waitOf(site, 1)).toMatchObject({ reason: 'operator' });
  await site.run(three.kv.cluster.promote(1));
  await site.join();
  await site.run(three.kv.cluster.promote(4));
  expect(await site.voters()).toEqual([1, 2, 3, 4]);
  expect(await failure(site, three.kv.cluster.demote(7))).toMatchObject({ code: 'UNKNOWN_MEMBER' });
});

test('removing the leader hands over first, and the removed node stops', async () => {
  const [site, one, two] = await Site.found(3);
  const startMs = site.timeline.nowMs;
  await site.run(two.kv.cluster.remove(1));
  expect(await site.run(one.node.stopped)).toMatchObject({ code: 'REMOVED' });
  expect(site.timeline.nowMs - startMs).toBeLessThan(500);
  expect(await site.roles()).toEqual({ 2: 'voter', 3: 'voter' });
  await site.run(two.kv.cluster.remove(1));
  expect((await site.join()).node.id).toBe(4);
});

test('a node that was removed can be removed again, but not promoted or demoted', async () => {
  const [site, one] = await Site.found(3);
  const { cluster } = one.kv;
  await site.run(cluster.remove(3));
  await site.run(cluster.remove(3));
  for (const action of ['promote', 'demote'])
    expect(await failure(site, cluster[action](3))).toMatchObject({ code: 'UNKNOWN_MEMBER' });
});

test('a node that was removed while it was down stops when it comes back', async () => {
  const [site, one, , three] = await Site.found(3);
  three.kill();
  await site.run(one.kv.cluster.remove(3));
  const { term } = await one.status();
  await three.start();
  expect(await site.run(three.node.stopped)).toMatchObject({ code: 'REMOVED' });
  expect(await one.status()).toMatchObject({ role: 'leader', term });
});

test.each([1, 2])('node %i leaves, and stops with no failure', async (id) => {
  const [site] = await Site.found(3);
  const { node } = site.hosts[id - 1];
  await site.run(node.leave());
  expect(await node.stopped).toBeUndefined();
  expect(await site.voters()).toEqual([1, 2, 3].filter((each) => each !== id));
});

test('a change that would leave no live quorum is refused', async () => {
  const [site, one, , three] = await Site.found(3);
  const { cluster } = one.kv;
  three.kill();
  await site.run(cluster.add({ peerAddress: addressOf(4) }));
  for (const change of ['remove 2', 'demote 2', 'remove 1', 'promote 4', 'transferLeadership 3']) {
    const [action, id] = change.split(' ');
    const refusal = await failure(site, cluster[action](Number(id)));
    expect([change, refusal?.code]).toEqual([change, 'UNSAFE_CHANGE']);
  }
  expect(await site.voters()).toEqual([1, 2, 3]);
  await site.run(cluster.remove(3));
});

test('a cluster takes 64 members, and no more', async () => {
  const [site, one] = await Site.found(1);
  const add = (number) => one.kv.cluster.add({ peerAddress: addressOf(number) });
  for (let number = 2; number <= 64; number++) await site.run(add(number));
  await expect(site.run(add(65))).rejects.toThrow('at most 64 members');
});

test('the last voter cannot leave', async () => {
  const [site, one] = await Site.found(1);
  expect(await failure(site, one.node.leave())).toMatchObject({ code: 'UNSAFE_CHANGE' });
  await site.fill(1);
});

test('a learner that stays unreachable is removed, and a replica or a voter is not', async () => {
  const [site, , , three] = await Site.found(3, { removeLearnerAfterMs: 5000 });
  const gone = [three, await site.join(), await site.join({ role: 'replica' })];
  for (const host of gone) host.kill();
  await site.tick(4000);
  expect(await waitOf(site, 4)).toMatchObject({ reason: 'unreachable' });
  await site.tick(2000);
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'voter', 3: 'voter', 5: 'replica' });
});

test('dead voters are removed if that is asked for, and never below three', async () => {
  const [site, ...hosts] = await Site.found(5, { removeDeadVoterAfterMs: 3000 });
  for (const host of hosts.slice(2).reverse()) {
    host.kill();
    await site.tick(5000);
  }
  expect(await site.roles()).toEqual({ 1: 'voter', 2: 'voter', 3: 'voter' });
});

test('a leader that can commit nothing removes no voter, since the fault may be its own', async () => {
  const [site, one] = await Site.found(5, { removeDeadVoterAfterMs: 1000 });
  const changes = [];
  site.network.intercept(({ from, to, message }) => {
    if (from !== 1) return undefined;
    if (message.type === 'append')
      changes.push(...message.entries.filter(({ kind }) => kind === 'membership'));
    return to === 2 || to === 5 || (to === 3 && message.type === 'append') ? 'drop' : undefined;
  });
  one.kv.put('key', '').catch(() => {});
  await site.tick(1800);
  expect(changes).toEqual([]);
});

test.each([
  [5, [1, 2, 4, 5]],
  [3, [1, 2, 3]],
])(
  'a voter of %i that lags is demoted until it catches up, if three are left',
  async (count, left) => {
    const [site] = await Site.found(count, { demoteVoterLagEntries: 10 });
    const held = site.tap('append', (_, { to }) => (to === 3 ? 'drop' : undefined));
    await site.fill(20);
    await site.tick(2000);
    expect(await site.voters()).toEqual(left);
    held.stop();
    await site.tick(2000);
    expect(await site.voters()).toHaveLength(count);
  },
);

test('a voter that was demoted for lagging is not ready until it votes again', async () => {
  const [site, , , three] = await Site.found(5, { demoteVoterLagEntries: 10 });
  const held = site.tap('appendAccepted', (_, { from }) => (from === 3 ? 'drop' : undefined));
  await site.fill(20);
  await site.tick(2000);
  const refusal = await failure(site, three.node.waitReady({ timeoutMs: 1000 }));
  expect(refusal?.message).toContain('has not been promoted to a voter');
  held.stop();
  await site.run(three.node.waitReady());
  expect(await site.voters()).toHaveLength(5);
});

test('a waiting learner does not take the place of a voter that is on its way back', async () => {
  const [site] = await Site.found(5, { demoteVoterLagEntries: 10 });
  await site.join();
  const held = site.tap('append', (_, { to }) => (to === 3 ? 'drop' : undefined));
  await site.fill(20);
  await site.tick(2000);
  held.stop();
  await site.tick(2000);
  expect(await site.voters()).toEqual([1, 2, 3, 4, 5]);
});

test('leadership goes to the chosen voter, and no write fails meanwhile', async () => {
  const [site, one, two, three] = await Site.found(3);
  const transfer = two.kv.cluster.transferLeadership(3);
  for (let round = 0; round < 30; round++) await site.fill(1, round % 2 ? one : two);
  await site.run(transfer);
  expect(site.leader).toBe(three);
  expect(await three.status()).toMatchObject({ revision: 31 });
});

test('a leader that stops hands over, with no wait for an election timeout', async () => {
  const [site, one] = await Site.found(3);
  const startMs = site.timeline.nowMs;
  await site.run(one.node.stop());
  await site.fill(1);
  expect(site.timeline.nowMs - startMs).toBeLessThan(100);
});
