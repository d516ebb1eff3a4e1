// The tests of etcd's API, run again on LMDB. Checkpoints are so frequent that the keys are read from the file.
import { afterAll } from 'vitest';
import { commonOptions } from '../api/etcd/support.ts';

Object.assign(commonOptions, { keysOnDisk: true, snapshotAfterBytes: 200 });
afterAll(() => {
  for (const name of Object.keys(commonOptions)) delete commonOptions[name];
});
await import('../api/etcd/requests.test.ts');
await import('../api/etcd/watch.test.ts');
