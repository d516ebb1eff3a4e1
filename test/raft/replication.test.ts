import { expect, test } from 'vitest';
import { Cores } from '../support/cores.ts';

const isReply = ({ message }) => message.type === 'appendAccepted';
const commandsIn = (appends) =>
  appends
    .flatMap(({ entries }) => entries)
    .filter(({ kind }) => kind === 'command')
    .map(({ data }) => String(data));

test('a batch travels in one append, and every node learns of its commit at once', () => {
  const cores = Cores.led();
  const before = cores.sent('append', 2).length;
  cores.node(1).propose('a', 'b', 'c');
  expect(cores.sent('append', 2)).toHaveLength(before + 1);
  for (const core of cores.all) expect(core.committed).toEqual(['a', 'b', 'c']);
});

test('only flushed copies count, the leader’s own included', () => {
  const cores = Cores.led();
  const [leader, second, third] = cores.all;
  leader.isDiskHeld = second.isDiskHeld = true;
  leader.propose('a');
  expect([leader.log.length, second.log.length, third.flushedLog.length]).toEqual([3, 3, 3]);
  expect(leader.committed).toEqual([]);

  second.releaseDisk();
  expect(leader.committed).toEqual(['a']);
});

test('a lone voter commits nothing before its flush', () => {
  const node = Cores.led({ voters: [1] }).node(1);
  node.isDiskHeld = true;
  node.propose('a');
  expect(node.committed).toEqual([]);
  node.releaseDisk();
  expect(node.committed).toEqual(['a']);
});

test('appends are pipelined up to a count, and go on as replies come', () => {
  const cores = Cores.led({ options: { maxInflightAppends: 3 } });
  cores.drop(isReply);
  for (const command of 'abcde') cores.node(1).propose(command);
  expect(commandsIn(cores.sent('append', 2))).toEqual(['a', 'b', 'c']);

  cores.deliver(cores.dropped.find(({ from }) => from === 2));
  expect(commandsIn(cores.sent('append', 2))).toEqual(['a', 'b', 'c', 'd', 'e']);
});

test('appends are cut to a size, and pipelined up to a number of bytes', () => {
  const cores = Cores.led({ options: { maxAppendBytes: 2500, maxInflightBytes: 4000 } });
  cores.drop(isReply);
  cores.node(1).propose(...Array(10).fill('x'.repeat(1000)));
  const sizes = cores.sent('append', 2).map(({ entries }) => entries.length);
  expect(sizes.slice(1)).toEqual([2, 2]);
});

test('a lost append is found missing and sent again, with no new write to reveal it', () => {
  const cores = Cores.led();
  cores.isolate(1);
  cores.node(1).propose('a');
  cores.heal();
  cores.run(200);
  expect(cores.node(3).committed).toEqual(['a']);
});

test('a follower whose disk is slow is not sent the same entries again', () => {
  const cores = Cores.led();
  cores.node(2).isDiskHeld = true;
  cores.node(1).propose('a');
  cores.run(2000);
  expect(commandsIn(cores.sent('append', 2))).toEqual(['a']);
});

test('a burst of heartbeat replies from a follower that lags brings one probe', () => {
  const cores = Cores.led();
  cores.node(2).isDiskHeld = true;
  cores.node(1).propose('a');
  cores.drop(({ from, message }) => from === 2 && message.type === 'heartbeatReply');
  cores.run(400);
  const [late, before] = [[...cores.dropped], cores.sent('append', 2).length];
  expect(late.length).toBeGreaterThan(2);
  for (const reply of late) cores.deliver(reply);
  expect(cores.sent('append', 2)).toHaveLength(before + 1);
});

test('a leader gives way soon after its commits stop, however much was ahead of the next entry', () => {
  const cores = Cores.led();
  const leader = cores.node(1);
  cores.drop(isReply);
  leader.propose('x'.repeat(4_000_000));
  leader.propose('next');
  cores.deliver(cores.dropped[0]);
  expect(leader.committed).toHaveLength(1);
  const { term } = leader.raft;
  cores.run(5000);
  expect(leader.raft.term).toBeGreaterThan(term);
});

test('a thousand conflicting entries are passed over in one rejection per term', () => {
  const run = (term, length) => Array(length).fill(term);
  const winner = [...run(2, 10), ...run(4, 500), ...run(6, 500)];
  const stale = [...run(2, 10), ...run(3, 600), ...run(5, 600)];
  const cores = Cores.led({ logs: { 1: winner, 2: winner, 3: stale } });
  expect(cores.node(3).terms).toEqual(cores.node(1).terms);
  expect(cores.sent('appendRejected').length).toBeLessThanOrEqual(3);
});

test('a late copy of an old append does not cut off newer entries', () => {
  const cores = Cores.led();
  cores.node(1).propose('a');
  const old = cores.delivered.findLast(({ to, message }) => to === 2 && message.type === 'append');
  cores.node(3).isDown = cores.node(1).isDiskHeld = true;
  cores.node(1).propose('b');
  cores.deliver(old);
  expect(cores.node(2).log).toHaveLength(4);
});

test('a follower does not commit stale entries that lie below the leader’s commit index', () => {
  const cores = new Cores({ logs: { 1: [3, 3], 2: [3, 3], 3: [2, 2, 2] } });
  cores.drop(({ to, message }) => to === 3 && message.type === 'append');
  cores.run(1000);
  expect([cores.node(3).raft.leaderId, cores.node(3).raft.commitIndex]).toEqual([1, 1]);
  expect(cores.node(1).raft.commitIndex).toBe(4);
});

test('an entry of an older term is not committed by counting its copies', () => {
  const cores = new Cores({ logs: { 1: [2, 2] }, options: { maxAppendBytes: 1 } });
  cores.drop(
    ({ message }) => message.entries?.[0]?.kind === 'noop' && cores.node(2).log.length > 1,
  );
  cores.run(510);
  expect(cores.node(2).flushedLog).toHaveLength(3);
  expect(cores.node(1).raft.commitIndex).toBe(1);

  cores.heal();
  cores.run(200);
  expect(cores.node(1).raft.commitIndex).toBe(4);
});

test('a flush that completes for overwritten entries acknowledges nothing', () => {
  const cores = Cores.led();
  const follower = cores.node(3);
  const append = (from, term, entryTerm) => {
    const entries = [{ index: 3, term: entryTerm, kind: 'command', timeMs: 0, data: Buffer.of(1) }];
    const previous = { index: 2, term: 2 };
    const message = { type: 'append', term, epoch: 1, previous, entries, commit: previous };
    cores.deliver({ from, to: 3, message });
  };
  const acknowledged = () => cores.dropped.filter(isReply).map(({ message }) => message.matchIndex);
  cores.isolate(3);
  follower.isDiskHeld = true;

  // The entry is replaced and then comes back, so its index and term look as they did at first.
  append(1, 2, 2);
  append(2, 3, 3);
  append(1, 4, 2);
  while (follower.pendingDisk.length > 1) follower.completeOne();
  expect(follower.hardState.term).toBe(4);
  expect(follower.flushedLog.at(-1).term).toBe(3);
  expect(acknowledged()).not.toContain(3);

  follower.completeOne();
  expect(acknowledged().at(-1)).toBe(3);
});

test('a reply from an earlier term of the same leader counts for nothing', () => {
  const cores = Cores.led();
  cores.drop(isReply);
  cores.node(1).propose('a');
  const late = cores.dropped.find(isReply);
  cores.deliver({ from: 2, to: 1, message: { type: 'staleTerm', term: 3 } });
  cores.runUntil(() => cores.leaders.includes(1));

  cores.deliver({ ...late, message: { ...late.message, matchIndex: 4 } });
  expect(cores.node(1).raft.lastIndex).toBe(4);
  expect(cores.node(1).committed).toEqual([]);
});

test('entries loaded for a leader that has since lost its term are not sent', () => {
  const cores = Cores.led();
  const leader = cores.node(1);
  const requests = [];
  leader.loadEntries = (request) => requests.push(request);
  leader.propose('a');
  cores.deliver({ from: 2, to: 1, message: { type: 'staleTerm', term: 3 } });
  cores.runUntil(() => cores.leaders.includes(1));

  leader.raft.entriesLoaded(requests[0], leader.log.slice(2, 3));
  cores.settle();
  expect(commandsIn(cores.sent('append'))).toEqual([]);
});

test('a leader with no quorum stops taking proposals at a bound, and resumes on commit', () => {
  const cores = Cores.led({ options: { maxBacklogBytes: 10_000 } });
  cores.isolate(1);
  const accepted = Array.from({ length: 50 }, () => cores.node(1).propose('x'.repeat(1000)));
  expect(accepted.filter(Boolean)).toHaveLength(10);

  cores.heal();
  cores.run(200);
  expect(cores.node(1).propose('y')).toBe(true);
  expect(cores.node(2).committed).toHaveLength(11);
});

test('a follower that lost the tail of its log gets it again', () => {
  const cores = Cores.led();
  cores.node(1).propose('a', 'b');
  const follower = cores.node(3);
  follower.flushedLog = follower.flushedLog.slice(0, 2);
  follower.start();
  cores.run(300);
  expect(follower.committed).toEqual(['a', 'b']);
});
