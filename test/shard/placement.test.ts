import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Directory } from '../../src/shard/directory/directory.ts';
import { isMoving, votersOf } from '../../src/shard/directory/records.ts';
import { MAX_MOVES, planMoves } from '../../src/shard/placement/placement.ts';

const NEXT = { invited: 'accepted', accepted: 'learning', learning: 'voting', leaving: 'gone' };

function cluster(shards, founders) {
  const directory = new Directory();
  let index = 0;
  const apply = (command) => directory.apply(command, { index: ++index });
  apply({ type: 'shard', count: shards, size: 3, candidates: founders.map((id) => ({ id })) });

  /** Plans, and lets every move take one step, until nothing is left to do. */
  const settle = (nodes, down = []) => {
    for (let round = 0; round < 2000; round++) {
      const groups = [...directory.groups.values()];
      const commands = planMoves({
        groups,
        nodes,
        draining: directory.draining,
        down: new Set(down),
      });
      if (commands.length === 0 && !groups.some(isMoving)) return;
      commands.forEach(apply);
      expect(directory.liveGroups.filter(isMoving).length).toBeLessThanOrEqual(MAX_MOVES);
      for (const { id: group, replicas } of directory.liveGroups) {
        for (const replica of replicas.filter(({ stage }) => NEXT[stage])) {
          const to = { ...replica, stage: NEXT[replica.stage] };
          apply({ type: 'step', group, node: replica.node, from: replica.stage, to });
        }
      }
    }
    throw new Error('The plan never came to rest');
  };
  const gap = (nodes, idsOf) => {
    const counts = nodes.map(
      (node) => directory.liveGroups.flatMap(idsOf).filter((id) => id === node).length,
    );
    return Math.max(...counts) - Math.min(...counts);
  };
  return { directory, apply, settle, gap };
}

const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1);

test('replicas come to be even, a few at a time, after nodes join and one is drained', () => {
  const sizes = [
    fc.integer({ min: 1, max: 48 }),
    fc.integer({ min: 1, max: 5 }),
    fc.integer({ min: 5, max: 12 }),
  ];
  fc.assert(
    fc.property(...sizes, fc.nat(), (shards, founders, count, pick) => {
      const { directory, apply, settle, gap } = cluster(shards, upTo(founders));
      const nodes = upTo(count);
      settle(nodes);
      expect(gap(nodes, votersOf)).toBeLessThanOrEqual(1);

      const drained = nodes[pick % count];
      apply({ type: 'drain', node: drained, isDraining: true });
      settle(nodes);
      const left = nodes.filter((node) => node !== drained);
      expect(directory.liveGroups.flatMap(votersOf)).not.toContain(drained);
      expect(directory.liveGroups.map((group) => votersOf(group).length)).toEqual(
        upTo(shards).map(() => 3),
      );
      expect(gap(left, votersOf)).toBeLessThanOrEqual(1);
      // A leader must be one of the group's three nodes, which can stand in the way of the last step.
      expect(gap(left, ({ leaderId }) => leaderId)).toBeLessThanOrEqual(2);
    }),
    { seed: 1 },
  );
});

test('a node that is down keeps its replicas, and is given no more', () => {
  const { directory, settle } = cluster(6, [1, 2, 3]);
  settle([1, 2, 3, 4], [3, 4]);
  expect(directory.liveGroups.map(votersOf)).toEqual(upTo(6).map(() => [1, 2, 3]));
});

test('a report from an earlier stay of a replica changes nothing', () => {
  const { directory, apply, settle } = cluster(1, [1, 2, 3]);
  const place = { group: 1, node: 3, isByHand: true };
  apply({ type: 'dismiss', ...place });
  const old = directory.groups.get(1).replicas[2];
  settle([1, 2, 3]);
  apply({ type: 'invite', ...place });
  settle([1, 2, 3]);
  apply({ type: 'dismiss', ...place });
  apply({ type: 'step', ...place, from: 'leaving', to: { ...old, stage: 'gone' } });
  expect(directory.groups.get(1).replicas[2].stage).toBe('leaving');
});

test('a restored directory places the next group as the original does', () => {
  const { directory } = cluster(5, [1, 2, 3, 4]);
  const copy = cluster(9, [1, 2]).directory;
  copy.restore(directory.snapshot());
  const candidates = upTo(4).map((id) => ({ id }));
  for (const each of [directory, copy]) {
    each.apply({ type: 'create', name: 'g', size: 2, candidates, isPinned: false }, { index: 9 });
  }
  expect(copy.snapshot()).toEqual(directory.snapshot());
  expect(copy.named('shard-9')).toBeUndefined();
});
