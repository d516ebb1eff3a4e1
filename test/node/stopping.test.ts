// A node that stops does nothing more, and leaves nothing open.
import { randomBytes } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { Node } from '../../src/node/node.ts';
import { DEFAULT_GROUP_OPTIONS } from '../../src/node/options.ts';
import { MAIN_GROUP } from '../../src/protocol/ids.ts';
import { DiskView } from '../../src/testing/world/disk-view.ts';
import { Site } from '../support/site.ts';

/** A state machine that takes a second to stop. */
const machine = (host) => ({
  stateMachine: {
    apply() {},
    snapshot: () => new Uint8Array(),
    restore() {},
    async stop() {
      await new Promise((resolve) => host.clock.after(1000, resolve));
      host.hasStopped = true;
    },
  },
});

test('a stop waits for the state machine to stop', async () => {
  const [site, one] = await Site.found(1, { machine });
  await site.run(one.node.stop());
  expect(one.hasStopped).toBe(true);
});

test('a node that waits for its state machine to stop takes up no offer of a snapshot', async () => {
  const [site, one, two] = await Site.found(3, { machine });
  const stopping = two.node.stop();
  await site.tick(100);
  const touched = [];
  two.disk.onOperation = (_, path) => touched.push(path);
  one.transport.send(2, MAIN_GROUP, { type: 'snapshotOffer', minIndex: 1000 });
  await site.run(stopping);
  expect(touched.filter((path) => path.includes('/snapshots'))).toEqual([]);
});

test('a stop closes the snapshot that a backup was reading', async ({ onTestFinished }) => {
  const [site, one] = await Site.found(1);
  await site.run(one.kv.put('key', randomBytes(600 * 1024)));
  const open = vi.spyOn(DiskView.prototype, 'open');
  onTestFinished(() => open.mockRestore());
  await site.run(one.kv.cluster.backup()[Symbol.asyncIterator]().next());
  const file = await open.mock.results.at(-1).value;
  expect(await site.run(file.size())).toBeGreaterThan(600 * 1024);
  await site.run(one.node.stop());
  await expect(site.run(file.size())).rejects.toThrow('EBADF');
});

test('a stop gives up a long snapshot, does not wait for its end, and leaves no file', async () => {
  let chunks = 0;
  const slow = (host) => ({
    stateMachine: {
      apply() {},
      restore() {},
      async *snapshot() {
        for (; chunks < 100; chunks++) {
          await new Promise((resolve) => host.clock.after(100, resolve));
          yield new Uint8Array(10);
        }
      },
    },
  });
  const [site, one] = await Site.found(1, { machine: slow, snapshotAfterMs: 1000 });
  await site.until(() => chunks === 3);
  await site.run(one.node.stop());
  expect(chunks).toBeLessThan(5);
  expect(one.count('took a snapshot')).toBe(0);
  expect(one.snapshotFiles).toEqual([]);
});

test('a node reports the failure that stopped it, and none that follow', () => {
  const failed = vi.fn();
  const { platform } = new Site().add().runtime();
  const identity = { peerStarts: [], missedIndexes: {} };
  const node = new Node({ id: 1, platform, options: DEFAULT_GROUP_OPTIONS, identity, failed });
  const first = new KeelsonError('DISK_FULL', 'No space is left');
  node.host.failed(first);
  node.host.failed(new KeelsonError('STORAGE_IO_ERROR', 'The log is closed'));
  expect(failed.mock.calls).toEqual([[first]]);
});
