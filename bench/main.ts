// The benchmarks' command. docs/performance.md has their figures.
import { dispatch } from '../scripts/dispatch.ts';

await dispatch({
  command: 'npm run bench',
  kind: 'benchmark',
  folder: new URL('benchmarks/', import.meta.url),
  defaultName: 'etcd',
  summaries: {
    etcd: 'Keelson and etcd under the same loads, as ratios',
    disk: 'three servers with their keys on disk, against etcd',
    growth: 'how rate and memory follow the size of the work',
    overload: 'what becomes of more puts than a cluster can take',
    'event-loop': 'how long an embedded engine keeps its event loop waiting',
    operations: 'a cluster with a large store, or over a long run',
    'larger-than-memory': 'reads of keys on disk, in a control group that limits memory',
    coordination: 'what watchers and expiry cost',
    followers: 'how five nodes share the reads',
    elections: 'how soon nodes are ready, and know a new leader',
    groups: 'what many Raft groups cost, idle and busy',
    storage: 'each storage engine, on this disk',
    compression: 'what compression between peers saves and costs',
    gossip: 'how soon all members know of a killed one',
  },
});
