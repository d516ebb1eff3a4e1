// Copies of a member's directory, on real servers.
import { cp, rm } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { connect } from '../../../src/client/index.ts';
import { launchKeelson, startServers } from '../../support/processes.ts';
import { scratchAddress, untilTestEnds } from '../../support/scratch.ts';

/** As `cp -r` of a directory whose node has been killed. */
const copy = (from, to) =>
  cp(from, to, { recursive: true, filter: (path) => !/lock|lease/.test(path.slice(from.length)) });

async function clusterWithCopy() {
  const servers = await startServers(3);
  const kv = untilTestEnds(
    await connect([servers[0].client, servers[1].client], { timeoutMs: 30_000 }),
  );
  await kv.put('key', '');
  const third = servers[2];
  const isReady = async () => (await fetch(`http://${third.client}/readyz`)).ok;
  await expect.poll(isReady).toBe(true);
  await third.process.kill();
  await copy(third.dataDir, `${third.dataDir}.copy`);
  const startCopy = async (...more) => {
    const [peer, client] = [await scratchAddress(), await scratchAddress()];
    const flags = [
      '--data-dir',
      `${third.dataDir}.copy`,
      '--listen-peer',
      peer,
      '--listen-client',
      client,
    ];
    return { client, process: launchKeelson('serve', ...flags, ...more) };
  };
  const listedAt = async () => (await kv.cluster.members())[2].clientAddress;
  return { kv, third, isReady, startCopy, listedAt };
}

test('a copy does not displace the member that answers, and both log the conflict', async () => {
  const { third, isReady, startCopy, listedAt } = await clusterWithCopy();
  await third.start();
  await expect.poll(isReady).toBe(true);
  const { code, stderr } = await (await startCopy()).process.exited;
  expect(code).toBe(1);
  expect(stderr).toContain(`Node 3 is running at ${third.peer} already`);
  await third.process.printed('another node claims to be this member');
  expect(await listedAt()).toBe(third.client);
  expect(await isReady()).toBe(true);
});

test('nor does a copy that gives the address of the member as its own', async () => {
  const { third, isReady, startCopy } = await clusterWithCopy();
  await third.start();
  await expect.poll(isReady).toBe(true);
  const { stderr } = await (await startCopy('--advertise-peer', third.peer)).process.exited;
  expect(stderr).toContain('MEMBER_EXISTS');
  await third.process.kill();
  await third.start();
  await expect.poll(isReady).toBe(true);
  expect(third.process.stderr).not.toContain('old copy');
});

test('a member that has been stopped may move', async () => {
  const { startCopy, listedAt } = await clusterWithCopy();
  const moved = await startCopy();
  await expect.poll(listedAt).toBe(moved.client);
  await expect.poll(async () => (await fetch(`http://${moved.client}/readyz`)).ok).toBe(true);
});

test('an old copy that is put back counts as lost data, and is readmitted', async () => {
  const { kv, third, isReady } = await clusterWithCopy();
  await third.start();
  await expect.poll(isReady).toBe(true);
  await kv.put('later', '');
  await third.process.kill();
  await rm(third.dataDir, { recursive: true });
  await copy(`${third.dataDir}.copy`, third.dataDir);
  await third.start();
  await third.process.printed('is an old copy');
  await expect.poll(() => isReady().catch(() => false)).toBe(true);
  const local = untilTestEnds(await connect([third.client], { followLeader: false }));
  expect(await local.get('later', { consistency: 'eventual' })).toBeDefined();
});
