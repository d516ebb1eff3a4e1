// The first entries of a log name the founders by id alone, so a wiped one could take them for its own.
import { expect, test } from 'vitest';
import { recoverSurvivor, reportSurvivor } from '../../../src/admin/recover.ts';
import { repairNode } from '../../../src/admin/repair.ts';
import { readWhole, writeWhole } from '../../../src/storage/whole-file.ts';
import { addressOf, Site } from '../../support/site.ts';

/** The first leader's entry, which comes before the one that records the incarnations. */
const LAST_UNNAMED_INDEX = 2;
const MEMBERS = Object.fromEntries([1, 2, 3].map((id) => [id, addressOf(id)]));

/** Gives the site and its three founders, once two more nodes vote and some keys are written. */
async function grownToFive() {
  const [site, ...founders] = await Site.found(3);
  for (const id of [4, 5]) await site.join({ id });
  await site.tick(5000);
  expect(await site.voters()).toEqual([1, 2, 3, 4, 5]);
  await site.fill(3);
  return [site, ...founders];
}

/** Lets no later entry reach these hosts. */
const cutLogShort = (site, hosts) =>
  site.tap('append', (message, { to }) => {
    if (hosts.some(({ id }) => id === to))
      message.entries = message.entries.filter(({ index }) => index <= LAST_UNNAMED_INDEX);
  });

test.each([
  ['run on', async () => {}],
  [
    'lose power',
    async (host) => {
      host.losePower(0);
      await host.start();
    },
  ],
])('wiped founders with the start of the log elect no leader, if they %s', async (_, interrupt) => {
  const [site, one, two, three] = await grownToFive();

  const wiped = [two, three];
  const cut = cutLogShort(site, wiped);
  for (const host of wiped) host.wipe();
  for (const host of wiped) await host.start();
  await site.tick(5000);
  for (const host of wiped) expect((await host.status()).commitIndex).toBe(LAST_UNNAMED_INDEX);

  site.network.partition([2, 3], [1, 4, 5]);
  cut.stop();
  for (const host of wiped) await interrupt(host);
  await site.tick(20_000);
  expect(site.hosts.filter(({ node }) => node.isLeader)).toEqual([one]);

  site.network.heal();
  for (const host of wiped) expect(await host.contents()).toEqual(site.written);
});

test('nor do they if that start fits at once, since it was sent before a second wipe', async () => {
  const [site, one, ...wiped] = await grownToFive();
  const delayedTo = new Set();
  const slow = site.tap('append', (message, { to }) => {
    if (!wiped.some(({ id }) => id === to)) return undefined;
    if (message.previous.index !== 1 || message.entries.length === 0)
      return delayedTo.size === wiped.length ? 'drop' : undefined;
    message.entries = message.entries.filter(({ index }) => index <= LAST_UNNAMED_INDEX);
    delayedTo.add(to);
    return { delayMs: 3000 };
  });
  for (const host of wiped) host.wipe();
  for (const host of wiped) await host.start();
  await site.until(() => delayedTo.size === wiped.length);
  for (const host of wiped) host.wipe();
  for (const host of wiped) await host.start();
  await site.tick(3500);
  for (const host of wiped) expect((await host.status()).commitIndex).toBe(LAST_UNNAMED_INDEX);

  site.network.partition([2, 3], [1, 4, 5]);
  slow.stop();
  await site.tick(20_000);
  expect(site.hosts.filter(({ node }) => node.isLeader).map(({ id }) => id)).toEqual([one.id]);
});

test.each([
  ['wiped', (host) => host.wipe()],
  ['repaired', (host) => host.site.run(repairNode('/data', host.runtime()))],
])('a %s founder votes for no log that it knows to be short', async (_, loseData) => {
  const site = new Site();
  const [one, two, three] = [1, 2, 3].map((id) => site.add({ id, members: MEMBERS }));
  for (const host of [one, two]) await host.start();
  await site.fill(2, one);
  // So it never records the incarnation of the third.
  two.kill();
  await three.start();
  await site.fill(3, one);
  await site.tick(500);

  await loseData(three);
  const rejections = site.tap('appendRejected', () => 'drop');
  await three.start();
  void one.kv.put('pending', '').catch(() => {});
  await site.until(() => rejections.length > 0);
  one.kill();
  rejections.stop();
  await two.start();
  await site.tick(20_000);
  expect(two.node.isLeader).toBe(false);

  await one.start();
  expect(await two.contents()).toMatchObject(site.written);
});

test.each([
  ['members', () => ({})],
  ['join', (id) => ({ members: undefined, join: [addressOf(1)], listenPeer: addressOf(id) })],
])('recovery does not take the start of the log for all, after a wipe and %s', async (_, how) => {
  const [site, , two, three] = await grownToFive();
  const wiped = [two, three];
  cutLogShort(site, wiped);
  for (const host of wiped) host.wipe();
  for (const host of wiped) await host.start(how(host.number));
  await site.tick(5000);
  for (const host of site.hosts) host.kill();

  for (const host of wiped) {
    const runtime = host.runtime();
    await site.run(reportSurvivor('/data', '/own', runtime));
    const report = await site.run(readWhole(runtime.files, '/own'));
    await site.run(writeWhole(two.runtime().files, `/${host.number}`, report));
  }
  const recovering = recoverSurvivor('/data', { survivors: ['/2', '/3'] }, two.runtime());
  expect(await site.run(recovering)).toMatchObject({ fate: 'lostMajority' });
});

test('a wiped founder asks for no entry while it cannot store what it has missed', async () => {
  const [site, , , three] = await Site.found(3);
  await site.fill(3);
  three.wipe();
  const appends = site.tap('append', (_, { to }) => (to === 3 ? 'drop' : undefined));
  await three.start();
  await site.tick(2000);
  three.disk.hangFlushes();
  const rejections = site.tap('appendRejected');
  appends.stop();
  await site.tick(2000);
  expect(rejections).toHaveLength(0);
  three.disk.releaseFlushes();
  expect(await three.contents()).toEqual(site.written);
});

test('a founder that was only late is elected, once it holds what it had missed', async () => {
  const site = new Site();
  const [one, two, three] = [1, 2, 3].map((id) => site.add({ id, members: MEMBERS }));
  for (const host of [one, two]) await host.start();
  await site.fill(3, one);
  // The leader records an incarnation when a heartbeat is answered.
  site.tap('heartbeatReply', (_, { from }) => (from === 3 ? 'drop' : undefined));
  await three.start();
  await site.fill(1, one);
  await site.tick(500);
  site.tap('append', (_, { from, to }) => (from === 1 && to === 2 ? 'drop' : undefined));
  await site.fill(1, one);
  one.kill();
  await site.until(() => three.node.isLeader);
  expect(await two.contents()).toEqual(site.written);
});
