// How to run and check `keelson serve`, plain or sharded. raft-nodes.ts has the same for a RaftNode.
import { expect } from 'vitest';
import { CURRENT } from '../../../scripts/releases.ts';
import { http } from '../../support/http.ts';
import { clientAt, commandOf, loggedIn, PASSWORD } from './programs.ts';
import { hashCheckAfter, newestIndex } from './snapshots.ts';
import { StoreLoad } from './store-load.ts';
import { until } from './until.ts';

const SHARDS = [1, 2, 3];
const HASH_CHECK = { hashCheckIntervalMs: 500 };

export const plainStore = {
  name: 'a store',
  groups: [0],
  argumentsOf: serve,
  adminOf,

  async startLoad(cluster, releases) {
    await enableAccessControl(cluster);
    return StoreLoad.start(cluster, releases, 'app');
  },

  async expectReplicasToAgree(cluster) {
    await expectHashChecksToPass(cluster, this.groups);
    const { revision } = await cluster.nodes[0].status();
    const hashes = await Promise.all(cluster.nodes.map((node) => node.admin.hashAt(revision)));
    expect(hashes).toEqual(hashes.map(() => hashes[0]));
  },
};

export const shardedStore = {
  name: 'a sharded store',
  groups: [0, ...SHARDS],
  argumentsOf: (release, node, options) =>
    serve(release, node, { shards: SHARDS.length, ...options }),
  adminOf,

  startLoad: (cluster, releases) => StoreLoad.start(cluster, releases),

  async expectReplicasToAgree(cluster) {
    // With one shard for each node to lead, every release that runs leads one.
    await until(async () => {
      for (const { id, groups } of await cluster.statuses())
        expect(groups.map(({ leaderId }) => leaderId)).toContain(id);
    });
    await expectHashChecksToPass(cluster, SHARDS);
  },

  async expectWhatIsNew({ nodes }) {
    const [app, other] = await Promise.all([0, 1].map((at) => clientAt(CURRENT, nodes[at])));
    await app.register('app', PASSWORD);
    await app.login('app', PASSWORD);
    const keys = Array.from({ length: 12 }, (_, at) => `new/${at}`);
    for (const key of keys) await Promise.all([app.lock(key), other.lock(key)]);
    await app.logout();
    await other.close();
    expect(await app.count({ prefix: 'new/' })).toBe(0);
  },
};

/** Makes `root`, and `app`, who may read and write every public key. */
export async function enableAccessControl({ nodes }) {
  const { access } = await clientAt(nodes[0].release, nodes[0]);
  await Promise.all(['root', 'app'].map((user) => access.addUser(user, PASSWORD)));
  await access.addRole('all');
  await access.grantPermission('all', { keys: { prefix: '' }, right: 'readWrite' });
  await access.grantRole('app', 'all');
  await access.grantRole('root', 'root');
  await Promise.all(nodes.map(({ admin }) => admin.logIn()));
  await access.enable();
}

/** An alarm stays until it is cleared, so this also speaks for every check before. */
async function expectHashChecksToPass(cluster, groups) {
  const { nodes } = cluster;
  await Promise.all(
    groups.map(async (group) => {
      const index = Math.max(...(await Promise.all(nodes.map((node) => newestIndex(node, group)))));
      const hashes = await hashCheckAfter(index, nodes, group);
      expect(hashes, `the hashes of group ${group}`).toEqual(nodes.map(() => hashes[0]));
    }),
  );
  expect((await cluster.statuses()).flatMap(({ alarms }) => alarms)).toEqual([]);
}

function serve(release, node, options) {
  const all = { listenClient: node.client, ...HASH_CHECK, ...options };
  const flags = Object.entries(all).flatMap(([name, value]) => [
    `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`,
    name === 'members'
      ? Object.entries(value)
          .map((pair) => pair.join('='))
          .join()
      : `${value}`,
  ]);
  return [commandOf(release), 'serve', ...flags];
}

function adminOf(node) {
  let connecting;
  let root;
  let token;
  const client = () => (connecting ??= clientAt(CURRENT, node));
  // Our client has no call for a hash, so it is asked for through etcd's API.
  const post = async (path, request) => {
    const headers = token ? { authorization: token } : {};
    const { status, text } = await http(node.client, path, {
      headers,
      body: JSON.stringify(request),
    });
    expect(status, text).toBe(200);
    return JSON.parse(text);
  };
  return {
    status: async () => (await client()).cluster.status(),
    transferLeadership: async (id) => (await client()).cluster.transferLeadership(id),
    async logIn() {
      await loggedIn(client(), 'root');
      root = { name: 'root', password: PASSWORD };
    },
    async hashAt(revision) {
      if (root) token ??= (await until(() => post('/v3/auth/authenticate', root))).token;
      const { hash } = await until(() => post('/v3/maintenance/hashkv', { revision }));
      expect(hash).toBeTypeOf('number');
      return hash;
    },
  };
}
