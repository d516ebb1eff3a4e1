import { expect, test } from 'vitest';
import { Cores } from '../support/cores.ts';

test('all the reads of a batch share one quorum round', () => {
  const cores = Cores.led();
  const leader = cores.node(1);
  const rounds = cores.sent('heartbeat', 2).length;
  leader.raft.read(7);
  leader.read(8);
  expect(leader.readyReads).toEqual([
    { readId: 7, index: 2 },
    { readId: 8, index: 2 },
  ]);
  expect(cores.sent('heartbeat', 2)).toHaveLength(rounds + 1);
});

test('a follower asks the leader for the index', () => {
  const cores = Cores.led();
  cores.isolate(3);
  cores.node(1).propose('a');
  cores.heal();
  cores.node(3).read(7);
  expect(cores.node(3).readyReads).toEqual([{ readId: 7, index: 3 }]);
});

test('an isolated leader answers no read, even given the replies to an earlier round', () => {
  const cores = Cores.led();
  cores.drop(({ message }) => message.type === 'heartbeatReply');
  cores.run(100);
  const earlier = [...cores.dropped];
  cores.isolate(1);
  cores.node(1).read(7);
  for (const reply of earlier) cores.deliver(reply);
  cores.run(3000);
  expect(earlier).toHaveLength(2);
  expect(cores.node(1).readyReads).toEqual([]);
});

test('a new leader answers no read, and has no lease, until it has committed in its term', () => {
  const cores = new Cores({ logs: { 1: [2], 2: [2], 3: [2] } });
  cores.drop(({ message }) => message.type === 'append');
  cores.run(700);
  const leader = cores.node(1);
  leader.read(7);
  expect([cores.leaders, leader.readyReads, leader.hasLease]).toEqual([[1], [], false]);

  cores.heal();
  cores.run(200);
  expect([leader.readyReads, leader.hasLease]).toEqual([[{ readId: 7, index: 3 }], true]);
});

test('a lease ends before another node can be elected', () => {
  const cores = Cores.led();
  cores.isolate(1);
  cores.run(390);
  expect(cores.node(1).hasLease).toBe(true);
  cores.run(10);
  expect([cores.leaders, cores.node(1).hasLease]).toEqual([[1], false]);
});

test('a paused leader wakes with no lease, and replies that waited for it do not renew it', () => {
  const cores = Cores.led();
  cores.drop(({ message }) => message.type === 'heartbeatReply');
  cores.run(100);
  const waiting = [...cores.dropped];
  cores.nowMs += 5000;
  expect(cores.node(1).hasLease).toBe(false);
  for (const reply of waiting) cores.deliver(reply);
  expect([cores.leaders, cores.node(1).hasLease]).toEqual([[1], false]);
});

test('a transfer ends the lease for good, since its invitation can arrive at any time', () => {
  const cores = Cores.led();
  const leader = cores.node(1);
  cores.drop(({ message }) => message.type === 'campaignNow');
  expect(leader.hasLease).toBe(true);
  leader.raft.handOver(2, cores.nowMs);
  cores.settle();
  expect(leader.hasLease).toBe(false);

  const [invitation] = cores.dropped;
  cores.run(3000);
  expect([cores.leaders, leader.raft.isHandingOver, leader.hasLease]).toEqual([[1], false, false]);

  cores.isolate(1);
  cores.deliver(invitation);
  expect([cores.leaders, leader.hasLease]).toEqual([[1, 2], false]);
});
