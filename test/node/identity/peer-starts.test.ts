// A second process greets node 1 in the name of node 3, and the first address is asked who is there.
import { expect, test } from 'vitest';
import { PeerStarts } from '../../../src/node/identity/peer-starts.ts';

const FIRST = { peerAddress: 'first:1', runs: ['a'], startCount: 1, incarnation: 'x' };
const SECOND = { peerAddress: 'second:1', runs: ['a', 'b'], startCount: 2, incarnation: 'x' };

/** `greet` resolves with the code of the refusal, if any. */
function greeter({ answers, linkedRun }) {
  const transport = { identify: async () => answers.shift(), linkedRun: () => linkedRun };
  const host = {
    id: 1,
    options: { electionTimeoutMs: 500 },
    platform: { clock: { monotonicMs: () => 0 } },
    identity: { peerStarts: [], savePeerStarts() {} },
    history: { isForeign: ({ clusterId }) => clusterId === 'other' },
    mainRaft: { membership: { members: [{ id: 3, incarnation: 'x' }] } },
    transport,
  };
  const starts = new PeerStarts(host, () => FIRST.peerAddress);
  starts.greeted(3, { ...FIRST, wasDialled: true });
  const greet = async (greeting = SECOND) => {
    try {
      return starts.greeted(3, { ...greeting, wasDialled: true });
    } catch (error) {
      return error.code;
    }
  };
  return { greet, starts, transport };
}

test('a member that is slow to answer keeps its place while its connection is up', async () => {
  const answers = [undefined, { id: 3, run: 'a', incarnation: 'x', hasData: true }];
  const { greet } = greeter({ answers, linkedRun: 'a' });
  expect([await greet(), await greet(), await greet()]).toEqual([
    'CLUSTER_UNAVAILABLE',
    'CLUSTER_UNAVAILABLE',
    'MEMBER_EXISTS',
  ]);
});

test('a member may move from an address at which nothing answers', async () => {
  const { greet } = greeter({ answers: [] });
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
});

test('an empty node at the old address does not keep out the one with the data', async () => {
  const { greet } = greeter({ answers: [{ id: 3, run: 'c', incarnation: 'y', hasData: false }] });
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
});

test.each([
  ['another member', { id: 2 }],
  ['a node of another cluster', { id: 3, clusterId: 'other' }],
])('a member may move from an address that %s has taken', async (_, who) => {
  const { greet } = greeter({ answers: [{ ...who, run: 'c', incarnation: 'y', hasData: true }] });
  const wiped = { ...SECOND, runs: ['b'], startCount: 1, incarnation: 'z' };
  expect([await greet(wiped), await greet(wiped)]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
});

test('only so many verdicts are remembered, and one that is forgotten is sought again', async () => {
  const member = { id: 3, run: 'a', incarnation: 'x', hasData: true };
  const answers = [member];
  const { greet, starts } = greeter({ answers });
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', 'MEMBER_EXISTS']);
  for (let id = 4; id < 1000; id++) expect(() => starts.greeted(id, SECOND)).toThrow('checking');
  answers.push(member);
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', 'MEMBER_EXISTS']);
});

test.each([
  ['is soon gone does not make the member pass for an old one', undefined, undefined],
  ['stays is the member from then on', 'b', 'DIRECTORY_MISMATCH'],
])('a copy that is let in and %s', async (_, runLater, refusal) => {
  const { greet, starts, transport } = greeter({ answers: [] });
  expect([await greet(), await greet()]).toEqual(['CLUSTER_UNAVAILABLE', undefined]);
  transport.linkedRun = () => runLater;
  starts.tick(60_000);
  transport.linkedRun = () => undefined;
  expect([await greet(FIRST), await greet(FIRST)]).toEqual(['CLUSTER_UNAVAILABLE', refusal]);
});
