// Copies of a member's directory, on real nodes and sockets.
import { cp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connect } from '../../../src/client/index.ts';
import { statusOf } from '../../support/http.ts';
import { launchKeelson } from '../../support/processes.ts';
import { recordingLogger } from '../../support/recording-logger.ts';
import {
  scratchAddress,
  scratchDirectory,
  startEngine,
  untilTestEnds,
} from '../../support/scratch.ts';

const QUICK = { electionTimeoutMs: 200, heartbeatMs: 40 };
const PATIENTLY = { timeoutMs: 30_000 };

async function ready(options) {
  const node = await startEngine(options);
  await node.waitReady(PATIENTLY);
  return node;
}

/** Two nodes that run, and the options of a third that is stopped, and whose directory has been copied. */
async function clusterWithCopy() {
  const directory = await scratchDirectory();
  const members = {
    1: await scratchAddress(),
    2: await scratchAddress(),
    3: await scratchAddress(),
  };
  const [first, second, third] = [1, 2, 3].map((id) => ({
    ...QUICK,
    id,
    members,
    dataDir: join(directory, `${id}`),
    listenPeer: members[id],
    listenClient: '127.0.0.1:0',
    logger: recordingLogger(),
  }));
  const nodes = await Promise.all([first, second, third].map(ready));
  const kv = nodes[0].client(PATIENTLY);
  await kv.put('key', '');
  await nodes[2].stop();
  const copy = { ...QUICK, dataDir: join(directory, 'copy'), listenClient: '127.0.0.1:0' };
  await cp(third.dataDir, copy.dataDir, { recursive: true });
  const listedAt = async () => (await kv.cluster.members())[2].clientAddress;
  return { kv, third, copy: { ...copy, listenPeer: await scratchAddress() }, listedAt };
}

/** Why a node has stopped, whether or not its start was over by then. */
const failureOf = (options) =>
  startEngine(options).then(
    (node) => node.stopped,
    (error) => error,
  );

test('a copy does not displace the member that answers, whichever address it gives as its own', async () => {
  const { third, copy, listedAt } = await clusterWithCopy();
  const member = await ready(third);

  expect((await failureOf(copy)).message).toContain(
    `Node 3 is running at ${third.listenPeer} already`,
  );
  await expect.poll(third.logger.text).toContain('another node claims to be this member');
  expect(await listedAt()).toBe(member.clientAddress);
  await member.waitReady(PATIENTLY);

  const impostor = { ...copy, advertisePeer: third.listenPeer };
  expect((await failureOf(impostor)).code).toBe('MEMBER_EXISTS');
  await member.stop();
  await ready(third);
  expect(third.logger.text()).not.toContain('old copy');
});

test('a member that has been stopped may move', async () => {
  const { copy, listedAt } = await clusterWithCopy();
  const moved = await ready(copy);
  await expect.poll(listedAt).toBe(moved.clientAddress);
});

test('an old copy that is put back counts as lost data, and `serve` has it readmitted', async () => {
  const { kv, third, copy } = await clusterWithCopy();
  const member = await ready(third);
  await kv.put('later', '');
  await member.stop();
  await rm(third.dataDir, { recursive: true });
  await cp(copy.dataDir, third.dataDir, { recursive: true });

  const client = await scratchAddress();
  const ports = ['--listen-peer', third.listenPeer, '--listen-client', client];
  await launchKeelson('serve', '--data-dir', third.dataDir, ...ports).printed('is an old copy');
  // Not by `fetch`: in Node 20 its first call never settles if the connection is closed at once.
  await expect.poll(() => statusOf(client, '/readyz')).toBe(200);
  const local = untilTestEnds(await connect([client], { followLeader: false }));
  expect(await local.get('later', { consistency: 'eventual' })).toBeDefined();
});
