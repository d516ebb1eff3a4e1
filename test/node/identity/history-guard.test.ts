import { expect, test, vi } from 'vitest';
import { HistoryGuard } from '../../../src/node/identity/history-guard.ts';

test('a follower of another history is heard only while that history is not committed', () => {
  const platform = { clock: { monotonicMs: () => 0 }, logger: { warn: vi.fn() } };
  const raft = { history: { id: 'cluster-ours', isCommitted: true } };
  const guard = new HistoryGuard('cluster', platform, 500, () => raft);
  const admits = (type, isCommitted) =>
    guard.admits({ id: 2, history: { id: 'cluster-theirs', isCommitted } }, { type });
  expect([admits('appendAccepted', false), admits('append', false)]).toEqual([true, false]);
  expect(platform.logger.warn).not.toHaveBeenCalled();
  expect([admits('appendAccepted', true), admits('append', true)]).toEqual([false, false]);
  expect(platform.logger.warn).toHaveBeenCalledOnce();
});

test.each([
  ['hears a candidate of release 0.1.0 that has had a leader', '', 2, true],
  ['ignores a candidate that is a new founder', '', 1, false],
  ['ignores a candidate whose history is not committed', 'cluster-new', 2, false],
])('a founder that abstains %s', (_, id, term, isHeard) => {
  const platform = { clock: { monotonicMs: () => 0 }, logger: {} };
  const guard = new HistoryGuard('cluster', platform, 500, () => undefined);
  guard.abstain();
  const request = { type: 'voteRequest', last: { index: 5, term } };
  expect(guard.admits({ id: 2, history: { id, isCommitted: false } }, request)).toBe(isHeard);
});
