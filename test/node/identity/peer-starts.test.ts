// A second process greets node 1 in the name of node 3, and the first address is asked who is there.
import { expect, test } from 'vitest';
import { PeerStarts } from '../../../src/node/identity/peer-starts.ts';

const FIRST = { peerAddress: 'first:1', runs: ['a'], startCount: 1, incarnation: 'x' };
const SECOND = { peerAddress: 'second:1', runs: ['a', 'b'], startCount: 2, incarnation: 'x' };

/** Gives a way to greet as the second, which resolves with the code of the refusal, if any. */
function greeter({ answers, linkedRun }) {
  const host = {
    id: 1,
    options: { electionTimeoutMs: 500 },
    platform: { clock: { monotonicMs: () => 0 } },
    identity: { peerStarts: [] },
    history: { isForeign: () => false },
    mainRaft: { membership: { members: [{ id: 3, incarnation: 'x' }] } },
    transport: { identify: async () => answers.shift(), linkedRun: () => linkedRun },
  };
  const starts = new PeerStarts(host, () => FIRST.peerAddress);
  starts.greeted(3, FIRST);
  return async () => {
    try {
      return starts.greeted(3, SECOND);
    } catch (error) {
      return error.code;
    }
  };
}

test('a member that is slow to answer keeps its place while its connection is up', async () => {
  const answers = [undefined, { id: 3, run: 'a', incarnation: 'x', hasData: true }];
  const greet = greeter({ answers, linkedRun: 'a' });
  expect([await greet(), await greet(), await greet()]).toEqual([
    'CLUSTER_UNAVAILABLE',
    'CLUSTER_UNAVAILABLE',
    'MEMBER_EXISTS',
  ]);
});

test('a member may move from an address at which nothing answers', async () => {
  const greet = greeter({ answers: [] });
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
});

test('an empty node at the old address does not keep out the one with the data', async () => {
  const greet = greeter({ answers: [{ id: 3, run: 'c', incarnation: 'y', hasData: false }] });
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
});
