import { expect, test } from 'vitest';
import { describeLog } from '../../src/raft/log.ts';
import { Cores } from '../support/cores.ts';

test('of a stored log, only the founding entry is taken to be committed', () => {
  const { log } = new Cores({ logs: { 1: [2, 2, 3] } }).node(1);
  expect(describeLog(log)).toMatchObject({ commitIndex: 1, committedMembership: { index: 1 } });
  expect(describeLog([]).commitIndex).toBe(0);
});
