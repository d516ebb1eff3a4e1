import { expect, test } from 'vitest';
import { Cores } from '../support/cores.ts';

function change(cores, id, voters, learners = []) {
  const members = [...voters, ...learners].map((each) => ({ id: each }));
  const hasBegun = cores.node(id).raft.changeMembership({ members, voters }, cores.nowMs);
  cores.settle();
  return hasBegun;
}

const isAppend = ({ message }) => message.type === 'append';

test('a learner that has not heard of its promotion casts the deciding vote', () => {
  const cores = Cores.led({ learners: [4] });
  cores.drop(({ from, to }) => from === 1 && to === 4);
  change(cores, 1, [1, 2, 3, 4]);
  expect(cores.node(2).raft.membership).toMatchObject({ voters: [1, 2, 3, 4], outgoingVoters: [] });
  expect(cores.node(4).raft.role).toBe('learner');

  cores.node(1).isDown = true;
  cores.runUntil(() => cores.leaders.length > 0);
  expect(cores.node(4).hardState.votedFor).toBe(cores.leaders[0]);
  expect(cores.node(4).raft.role).toBe('follower');
});

test('a leader changes nothing until it has committed in its term, and then one thing at a time', () => {
  const cores = new Cores({ learners: [4, 5] });
  cores.drop(isAppend);
  cores.runUntil(() => cores.leaders.length > 0);
  expect(change(cores, 1, [1, 2, 3, 4], [5])).toBe(false);

  cores.heal();
  cores.run(200);
  cores.drop(isAppend);
  expect(change(cores, 1, [1, 2, 3, 4], [5])).toBe(true);
  expect(change(cores, 1, [1, 2, 3, 5], [4])).toBe(false);
});

test('of two changes by leaders of two terms, only the one that was committed stands', () => {
  const cores = Cores.led({ learners: [4, 5] });
  cores.isolate(1, 4);
  change(cores, 1, [1, 4], [2, 3, 5]);
  cores.node(1).propose('lost');
  cores.runUntil(() => cores.leaders.includes(2));
  expect(change(cores, 2, [2, 3, 5], [1, 4])).toBe(true);
  cores.node(2).propose('kept');
  cores.run(3000);
  expect(cores.leaders).toEqual([2]);

  cores.heal();
  cores.run(1000);
  for (const { raft, committed } of cores.all) {
    expect(raft.membership).toMatchObject({ voters: [2, 3, 5], outgoingVoters: [] });
    expect(committed).toEqual(['kept']);
  }
});

test('a new leader finishes the change that it inherits', () => {
  const cores = Cores.led({ learners: [4, 5] });
  cores.drop(({ to, message }) => to === 1 && message.type === 'appendAccepted');
  change(cores, 1, [2, 3, 4, 5]);
  expect(cores.node(2).raft.membership.outgoingVoters).toEqual([1, 2, 3]);
  cores.node(1).isDown = true;
  cores.runUntil(() => cores.node(2).raft.canChangeMembership);
  expect(cores.node(5).raft.membership.members.map(({ id }) => id)).toEqual([2, 3, 4, 5]);
});

test('replies from before a member was removed and added again are dropped', () => {
  const cores = Cores.led({ learners: [4] });
  cores.drop(({ from }) => from === 4);
  cores.node(1).propose('a');
  cores.run(200);
  const late = cores.dropped.splice(0);
  expect(late.map(({ message }) => message.type)).toEqual(
    expect.arrayContaining(['appendAccepted', 'heartbeatReply']),
  );

  change(cores, 1, [1, 2, 3]);
  change(cores, 1, [1, 2, 3], [4]);
  for (const reply of late) cores.deliver(reply);
  expect(cores.node(1).raft.followerState(4)).toEqual({ matchIndex: 0, answeredMs: undefined });
});

test.each([
  ['abstains, so a member that missed its removal is not elected', true, []],
  ['would otherwise elect that member, which lacks a committed entry', false, [3]],
])('a node that dropped its log and was added again %s', (_, abstains, leaders) => {
  const cores = Cores.led();
  cores.isolate(3);
  cores.node(1).propose('acknowledged by 1 and 2');
  change(cores, 1, [1]);
  cores.node(2).isDown = true;
  change(cores, 1, [1], [2]);
  const abstainsBelowIndex = abstains ? cores.node(1).raft.commitIndex : 0;

  cores.node(1).isDown = true;
  cores.node(2).flushedLog.length = 1;
  cores.node(2).start({ isNewcomer: true, abstainsBelowIndex });
  cores.heal();
  cores.run(5000);
  expect(cores.node(3).committed).toEqual([]);
  expect(cores.leaders).toEqual(leaders);
});
