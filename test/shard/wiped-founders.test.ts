// A group that is created before a node has first started names that founder by its id alone.
import { expect, test } from 'vitest';
import { addressOf, Site } from '../support/site.ts';

const PATIENT = { timeoutMs: 60_000 };

/** A store with a shard for each node, whose last nodes start once the shards exist. */
async function withLateFounders(count, lateCount) {
  const site = new Site();
  const ids = Array.from({ length: count }, (_, at) => at + 1);
  const members = Object.fromEntries(ids.map((id) => [id, addressOf(id)]));
  const hosts = ids.map((id) => site.add({ id, members, shards: count }));
  const late = hosts.slice(-lateCount);
  await site.run(Promise.all(hosts.slice(0, -lateCount).map((host) => host.launch())));
  await site.tick(5000);
  await site.run(Promise.all(late.map((host) => host.launch())));
  await site.run(Promise.all(hosts.map(({ node }) => node.waitReady(PATIENT))));
  await site.fill(20, hosts[0]);
  await site.tick(5000);
  return [site, late];
}

async function outcomesOfReads(site) {
  const reads = site.hosts.flatMap(({ kv }) =>
    Object.keys(site.written).map((key) =>
      kv.get(key, { timeoutMs: 2000 }).then(
        (entry) => (entry ? 'found' : 'absent'),
        ({ code }) => code,
      ),
    ),
  );
  return [...new Set(await site.run(Promise.all(reads)))].sort();
}

test.each([
  ['run on', async () => {}],
  [
    'restart',
    async (host) => {
      host.kill();
      await host.start();
    },
  ],
])('a wiped majority of a shard does not found it again, if they %s', async (_, interrupt) => {
  const [site, late] = await withLateFounders(5, 2);
  for (const host of late) host.wipe();
  for (const host of late) await host.start();
  await site.tick(15_000);
  for (const host of late) await interrupt(host);
  await site.tick(15_000);
  expect(await outcomesOfReads(site)).toEqual(['CLUSTER_UNAVAILABLE', 'found']);
});

test('one that is wiped alone gets its votes back', async () => {
  const [site, [three]] = await withLateFounders(3, 1);
  three.wipe();
  await three.start();
  await site.run(three.node.waitReady(PATIENT));
  site.hosts[0].kill();
  expect(await three.contents()).toEqual(site.written);
});
