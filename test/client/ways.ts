import { afterAll, beforeAll } from 'vitest';
import { LocalCluster } from '../../src/engine/local-cluster.ts';
import { connect } from '../../src/index.ts';
import { untilTestEnds } from '../support/scratch.ts';

export const followerOf = async (cluster) => {
  const leader = await cluster.leader();
  return cluster.engines.find((engine) => engine !== leader);
};

/** Every way to get a client of a cluster. */
export const WAYS = {
  'embedded in the leader': async (cluster, options) => (await cluster.leader()).client(options),
  'embedded in a follower': async (cluster, options) => (await followerOf(cluster)).client(options),
  remote: (cluster, options) => connect(cluster.endpoints, options),
  'remote through a follower': async (cluster, options) =>
    connect([(await followerOf(cluster)).clientAddress], { ...options, followLeader: false }),
};

/**
 * Starts one cluster for a file, and gives a name and a maker of clients for two ways to reach it.
 * Between them they take every path: embedded and remote, forwarded and straight to the leader.
 */
export function waysToOneCluster() {
  let cluster;
  beforeAll(async () => {
    cluster = await LocalCluster.start({ engine: { storage: 'memory' } });
  });
  afterAll(() => cluster.stop());
  return ['embedded in a follower', 'remote'].map((way) => [
    way,
    async (options) => untilTestEnds(await WAYS[way](cluster, { timeoutMs: 30_000, ...options })),
  ]);
}

/** A client of a store that has been emptied. */
export async function emptied(opening) {
  const kv = await opening;
  await kv.deleteRange({ prefix: '' });
  return kv;
}

/** The next items of a stream, which stays open. */
export async function take(stream, count) {
  const items = [];
  while (items.length < count) items.push((await stream.next()).value);
  return items;
}

export const told = ({ type, key, entry }) =>
  [type, key, entry?.text()].filter((part) => part !== undefined).join(' ');
export const keysOf = async (scan) => (await scan.toArray()).map(({ key }) => key);
export const failureOf = (call) =>
  call.then(
    () => 'no failure',
    ({ code }) => code,
  );
export const abortOf = (signal) =>
  new Promise((resolve) => {
    if (signal.aborted) resolve(signal.reason);
    signal.addEventListener('abort', () => resolve(signal.reason));
  });
