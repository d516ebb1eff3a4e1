import { expect, test } from 'vitest';
import { Mover } from '../../src/shard/placement/mover.ts';

/** Node 1 leads a group that the directory wants node 2 to lead. Gives the changes that it asks for. */
async function changesWhenBehind(entries, entryBytes) {
  const changes = [];
  const follower = { id: 2, role: 'voter', isReachable: true, matchIndex: 100 };
  const group = {
    id: 1,
    isLeader: true,
    leader: {},
    status: () => ({ members: [follower], commitIndex: follower.matchIndex + entries }),
    bytesBetween: (after, through) => (through - after) * entryBytes,
    change: ({ action }) => changes.push(action),
  };
  const registry = {
    node: { host: { id: 1 } },
    directory: { groups: new Map([[1, { leaderId: 2, replicas: [] }]]) },
    isUp: () => true,
    refresh: async () => {},
  };
  new Mover(registry).review([{ group }]);
  await new Promise(setImmediate);
  return changes;
}

test('leadership is not handed to a voter that is far behind, in entries or in bytes', async () => {
  expect(await changesWhenBehind(100, 100)).toEqual(['transfer']);
  expect(await changesWhenBehind(20_000, 100)).toEqual([]);
  expect(await changesWhenBehind(100, 1_000_000)).toEqual([]);
});
