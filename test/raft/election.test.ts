import { expect, test } from 'vitest';
import { checkTransition } from '../../src/raft/role.ts';
import { Cores } from '../support/cores.ts';

const voteRequest = (from, to, term, last = { index: 99, term }) => ({
  from,
  to,
  message: { type: 'voteRequest', term, preVote: false, last },
});

test('the first to time out is elected, and commits a no-op of its term', () => {
  const cores = new Cores();
  cores.run(490);
  expect(cores.leaders).toEqual([]);
  cores.run(10);
  expect(cores.leaders).toEqual([1]);
  for (const { log, raft } of cores.all) {
    expect(log.at(-1)).toMatchObject({ index: 2, term: 2, kind: 'noop' });
    expect([raft.leaderId, raft.commitIndex]).toEqual([1, 2]);
  }
});

test('a lone voter elects itself at once, but not before its vote is durable', () => {
  const cores = new Cores({ voters: [1] });
  cores.node(1).isDiskHeld = true;
  cores.settle();
  expect(cores.node(1).raft.role).toBe('candidate');
  cores.node(1).releaseDisk();
  expect(cores.leaders).toEqual([1]);
  expect(cores.node(1).raft.commitIndex).toBe(2);
});

test('a vote is not sent before it is durable, and is remembered after a restart', () => {
  const cores = new Cores();
  cores.isolate(1);
  cores.isolate(2);
  cores.run(510);
  const voter = cores.node(3);
  const granted = () => cores.sent('voteReply').filter((reply) => reply.granted);

  voter.isDiskHeld = true;
  cores.deliver(voteRequest(1, 3, 5));
  expect(granted()).toEqual([]);
  voter.releaseDisk();
  expect(granted()).toHaveLength(1);

  voter.start();
  cores.run(510);
  cores.deliver(voteRequest(2, 3, 5));
  expect(granted()).toHaveLength(1);
});

test.each([
  ['an earlier vote', voteRequest(2, 3, 4)],
  ['its term alone', voteRequest(2, 3, 5, { index: 0, term: 0 })],
])('a vote is not sent when only %s has become durable', (_, earlier) => {
  const cores = new Cores();
  cores.isolate(1);
  cores.isolate(2);
  cores.run(510);
  const voter = cores.node(3);
  const granted = () => cores.sent('voteReply', 1).filter((reply) => reply.granted);
  voter.isDiskHeld = true;
  cores.deliver(earlier);
  cores.run(510);
  cores.deliver(voteRequest(1, 3, 5));
  voter.completeOne();
  expect(granted()).toEqual([]);
  voter.completeOne();
  expect(granted()).toHaveLength(1);
});

test('a node with a shorter log, or one that ends in an older term, is not elected', () => {
  for (const logs of [
    { 1: [3], 3: [3, 3] },
    { 1: [2, 2, 2, 2], 3: [2, 3] },
  ]) {
    const cores = new Cores({ logs, terms: { 1: 3 } });
    cores.node(2).isDown = true;
    cores.run(3000);
    expect(cores.leaders).toEqual([3]);
  }
});

test('a node that was cut off returns without raising the term', () => {
  const cores = Cores.led();
  cores.isolate(3);
  cores.run(10_000);
  cores.heal();
  cores.run(1000);
  expect(cores.all.map(({ raft }) => [raft.term, raft.leaderId])).toEqual(Array(3).fill([2, 1]));
});

test('cutting one link between the leader and a follower causes no election', () => {
  const cores = Cores.led();
  cores.cut(1, 2);
  cores.run(10_000);
  expect(cores.sent('voteRequest', 3).length).toBeGreaterThan(10);
  expect(cores.all.map(({ raft }) => raft.term)).toEqual([2, 2, 2]);
  cores.node(1).propose('a');
  expect(cores.node(1).committed).toEqual(['a']);
});

test('the higher term on one side and the longer log on the other do not deadlock', () => {
  const cores = new Cores({ logs: { 1: [2, 2], 2: [2] }, terms: { 2: 9 } });
  cores.node(3).isDown = true;
  cores.run(3000);
  expect(cores.leaders).toEqual([1]);
  expect(cores.node(1).raft.term).toBe(10);
});

test('a follower that hears its leader refuses a vote, and keeps its term', () => {
  const cores = Cores.led();
  cores.deliver(voteRequest(3, 2, 7));
  expect(cores.sent('voteReply', 3).at(-1)).toMatchObject({ granted: false, term: 2 });
  expect(cores.node(2).raft.term).toBe(2);
});

test('the promise not to vote outlasts a restart and a change of term', () => {
  const cores = Cores.led();
  cores.isolate(2);
  cores.node(2).start();
  cores.deliver({ from: 3, to: 2, message: { type: 'staleTerm', term: 6 } });
  cores.deliver(voteRequest(3, 2, 7));
  expect(cores.sent('voteReply', 3).at(-1)).toMatchObject({ granted: false, term: 6 });
});

test('a leader that hears from no quorum steps down, and the others elect another', () => {
  const cores = Cores.led();
  cores.isolate(1);
  cores.run(1100);
  expect(cores.leaders).toEqual([2]);
  expect(cores.node(1).raft.leaderId).toBeUndefined();
});

test('a leader whose appends are accepted outlasts its heartbeats for a while, with no lease or read', () => {
  const cores = Cores.led();
  const leader = cores.node(1);
  cores.drop(({ message }) => message.type === 'heartbeat');
  leader.read(1);
  const writeFor = (durationMs) => {
    for (let passedMs = 0; passedMs < durationMs; passedMs += 100) {
      leader.propose('write');
      cores.run(100);
    }
  };
  writeFor(3000);
  expect([cores.leaders, leader.hasLease, leader.readyReads]).toEqual([[1], false, []]);
  writeFor(1100);
  expect(leader.raft.role).not.toBe('leader');
});

test('a leader of an earlier term is told so by whoever hears it', () => {
  const cores = Cores.led();
  cores.isolate(1);
  cores.runUntil(() => cores.leaders.includes(2));
  expect(cores.leaders).toEqual([1, 2]);
  cores.deliver(cores.dropped.findLast(({ from, to }) => from === 1 && to === 3));
  cores.deliver(cores.dropped.findLast(({ message }) => message.type === 'staleTerm'));
  expect(cores.leaders).toEqual([2]);
});

test('a leader whose disk hangs steps down, and does not campaign until it recovers', () => {
  const cores = Cores.led();
  cores.node(1).isDiskHeld = true;
  cores.node(1).propose('a');
  cores.run(2990);
  expect(cores.leaders).toEqual([1]);
  cores.run(1000);
  expect(cores.leaders).toEqual([2]);
  cores.node(2).propose('b');
  expect(cores.node(2).committed).toEqual(['a', 'b']);
});

test('entries of a term that reached the disk before the term itself raise it at restart', () => {
  const cores = new Cores({ logs: { 1: [4] }, terms: { 1: 3 } });
  cores.settle();
  expect(cores.node(1).hardState).toEqual({ term: 4, votedFor: undefined });
});

test('a learner gets the log, but neither campaigns nor counts', () => {
  const cores = Cores.led({ voters: [1, 2], learners: [3] });
  cores.node(1).propose('a');
  expect(cores.node(3).committed).toEqual(['a']);

  cores.isolate(2);
  cores.node(1).propose('b');
  cores.run(5000);
  expect(cores.node(1).committed).toEqual(['a']);
  expect(cores.leaders).toEqual([]);
  expect([cores.node(3).raft.role, cores.node(3).raft.leaderId]).toEqual(['learner', undefined]);
});

test('a joint membership elects and commits only with a majority of both sides', () => {
  const cores = new Cores({ voters: [1, 4, 5], outgoingVoters: [1, 2, 3] });
  cores.isolate(1, 2, 3);
  cores.run(3000);
  expect(cores.leaders).toEqual([]);

  cores.heal();
  cores.runUntil(() => cores.leaders.length > 0);
  const leader = cores.node(cores.leaders[0]);
  cores.isolate(1, 2, 3);
  leader.propose('a');
  expect(leader.committed).toEqual([]);
  cores.heal();
  cores.run(300);
  expect(leader.committed).toEqual(['a']);
});

test.each([
  ['follower', 'leader'],
  ['learner', 'candidate'],
  ['preCandidate', 'leader'],
  ['learner', 'preCandidate'],
  ['leader', 'candidate'],
])('going from %s to %s is an error', (from, to) => {
  expect(() => checkTransition(from, to)).toThrow(`a ${from} does not become a ${to}`);
});

test('a second leader in one term is a broken invariant', () => {
  const cores = Cores.led();
  const [heartbeat] = cores.sent('heartbeat');
  expect(() => cores.deliver({ from: 3, to: 2, message: heartbeat })).toThrow('one leader');
  expect(() => cores.deliver({ from: 3, to: 1, message: heartbeat })).toThrow('one leader');
});

test('answers do not pile up without bound while a vote waits for the disk', () => {
  const cores = new Cores();
  cores.isolate(3);
  cores.run(510);
  const voter = cores.node(3);
  const answers = () => cores.dropped.filter(({ message }) => message.type === 'voteReply');
  voter.isDiskHeld = true;
  for (let count = 0; count < 3000; count++) cores.deliver(voteRequest(1, 3, 5));
  voter.releaseDisk();
  expect(answers()).toHaveLength(1024);
});

test.each([
  ['itself', 1],
  ['a learner', 4],
])('a leader that is asked to hand over to %s goes on taking writes', (_, to) => {
  const cores = Cores.led({ learners: [4] });
  const leader = cores.node(1);
  leader.raft.handOver(to, cores.nowMs);
  expect(leader.raft.isHandingOver).toBe(false);
  leader.propose('a');
  expect(leader.committed).toEqual(['a']);
});
