// One process of bench/benchmarks/elections.ts: an engine that reports its elections as they happen.
// The package does not tell when a Raft core wins, so this is compiled from the source.
import { once } from 'node:events';
import { readOptions } from '../../src/config/settings.ts';
import { Engine } from '../../src/engine/engine.ts';
import { systemRuntime } from '../../src/server/assembly.ts';

export interface Report {
  /** `elected` is when its Raft core became the leader, and `noticed` when `watchLeader` gave one. */
  readonly event: 'loaded' | 'ready' | 'elected' | 'noticed';
  readonly term: number;
  /** By a clock that all processes of the host share. */
  readonly atMs: number;
}

function report(event: Report['event'], term = 0): void {
  const atMs = Number(process.hrtime.bigint()) / 1e6;
  // Later, so that sending one report is not charged to the next.
  setTimeout(() => process.send?.({ event, term, atMs } satisfies Report), 20);
}

report('loaded');
const settings = readOptions((await once(process, 'message'))[0]);
let ledTerm = 0;
const engine = await Engine.startIn(settings, {
  ...systemRuntime(settings),
  instrumentation: {
    settled(_group, { role, term }): void {
      if (role === 'leader' && term > ledTerm) report('elected', term);
      if (role === 'leader') ledTerm = term;
    },
  },
});
process.on('disconnect', () => void engine.stop({ handOver: false }));
void engine.waitReady({ timeoutMs: 60_000 }).then(() => report('ready'));
for await (const leader of engine.watchLeader()) if (leader) report('noticed', leader.term);
