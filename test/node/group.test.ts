import { expect, test, vi } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { Group } from '../../src/node/group.ts';
import { areOtherHistories, LEGACY_HISTORY_ID } from '../../src/protocol/history.ts';
import { Site } from '../support/site.ts';

/** A node that is alone, and its group. */
async function alone() {
  const open = vi.spyOn(Group, 'open');
  try {
    const [site, one] = await Site.found(1);
    return { site, one, group: await open.mock.results[0].value };
  } finally {
    open.mockRestore();
  }
}

test('a new cluster is not taken to continue one of release 0.1.0', async () => {
  const { group } = await alone();
  expect(areOtherHistories(LEGACY_HISTORY_ID, group.historyId)).toBe(true);
});

test('a listener hears of new members until it stops listening', async () => {
  const { site, group } = await alone();
  const listener = vi.fn();
  const stop = group.onViewChange(listener);
  await site.join();
  await site.tick(500);
  expect(listener).toHaveBeenCalled();
  stop();
  listener.mockClear();
  await site.join();
  await site.tick(500);
  expect(listener).not.toHaveBeenCalled();
});

test('a group that has stopped refuses a change of membership at once', async () => {
  const { site, one, group } = await alone();
  await site.run(one.node.stop());
  const reply = { resolve: vi.fn(), reject: vi.fn() };
  group.change({ action: 'remove', id: 2 }, reply);
  expect(reply.reject).toHaveBeenCalledWith(expect.objectContaining({ code: 'CLOSED' }));
});

test('a stop fails the reads that wait', async () => {
  const { group } = await alone();
  const [reply, reason] = [{ reject: vi.fn() }, new KeelsonError('CLOSED', 'Stopped')];
  group.read('linearizable', reply);
  void group.stop(reason);
  expect(reply.reject).toHaveBeenCalledWith(reason);
});
