// The tests of etcd's API, run again on LMDB. Checkpoints are so frequent that the keys are read from the file.
import { commonOptions } from '../../api/etcd/support.ts';

Object.assign(commonOptions, { keysOnDisk: true, snapshotAfterBytes: 200 });
await import('../../api/etcd/requests.test.ts');
await import('../../api/etcd/watch.test.ts');
