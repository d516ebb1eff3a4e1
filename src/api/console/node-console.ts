import { messageOf } from '../../base/errors.ts';
import { succeeds } from '../../base/wait.ts';
import type { Caller } from '../../client/calls/caller.ts';
import { LATENCY_BOUNDS_MS, type Latency } from '../../kv/serving/call-counts.ts';
import type { Platform } from '../../platform/platform.ts';
import type { MemberStatus } from '../../protocol/node-status.ts';
import type { Service } from '../../protocol/service.ts';
import {
  READS_OF_KEYS,
  type Status,
  WRITES_OF_KEYS,
  withVersions,
} from '../../protocol/store-status.ts';
import type { NodeHealth } from '../http/probes.ts';
import type { HttpRoutes } from '../http/routes.ts';
import { addEndpoint, nothing, type Requester } from './endpoint.ts';
import { addFeed } from './feed.ts';
import { addKeyCalls, type StoreAccess } from './key-calls.ts';
import { MemberReports, type OutgoingTls } from './member-reports.ts';
import type { NodeReport, NodeView, Traffic } from './messages.ts';
import { addPages } from './pages.ts';
import { addSessionCalls } from './session-calls.ts';

/** Long enough for an election. */
const HOME_SHARD_WAIT_MS = 3000;

export interface ConsoleSetup {
  readonly platform: Platform;
  readonly service: Service;
  readonly health: NodeHealth;
  readonly outgoingTls: OutgoingTls | undefined;
}

/** The console as every node serves it. */
export function addConsole(
  routes: HttpRoutes,
  caller: Caller,
  { platform: { clock, random }, service, health, outgoingTls }: ConsoleSetup,
): { close(): void } {
  const others = new MemberReports(clock, outgoingTls);
  const { shards } = service.view();
  const store: StoreAccess = {
    clock,
    shards: shards === 0 ? [0] : Array.from({ length: shards }, (_, at) => at + 1),
    call: (request, { token, signal }) => caller.call(request, { signal }, token),
  };
  const report = async (requester: Requester): Promise<NodeReport> =>
    reportOf((await store.call({ type: 'status' }, requester)).status, health.latencies());

  // A sharded store takes logins in its home shard, whatever becomes of group 0.
  const takesLogins = async (signal: AbortSignal): Promise<boolean> =>
    shards === 0
      ? service.view().leaderId !== undefined
      : succeeds(
          caller.call({ type: 'describeAccess' }, { signal, timeoutMs: HOME_SHARD_WAIT_MS }),
        );

  addPages(routes);
  addKeyCalls(routes, store);
  addFeed(routes, store);
  addSessionCalls(routes, store, random, takesLogins);
  addEndpoint(routes, 'node', nothing, (_, requester) => report(requester));
  addEndpoint(routes, 'cluster', nothing, async (_, requester) => {
    const own = await report(requester);
    const { id, members } = own.status;
    const address = members.find((member) => member.id === id)?.clientAddress;
    const asked = members
      .filter((member) => member.id !== id)
      .map((member) => viewOf(member, others, requester));
    const nodes = [{ id, address, report: own }, ...(await Promise.all(asked))];
    return { nodes: nodes.sort((a, b) => a.id - b.id) };
  });
  return others;
}

async function viewOf(
  { id, clientAddress: address, peerAddress }: MemberStatus,
  others: MemberReports,
  requester: Requester,
): Promise<NodeView> {
  if (address === undefined) return { id, address, problem: 'No client address is known' };
  try {
    const report = await others.ask(address, peerAddress, requester);
    // Nodes on several machines may all advertise the same loopback address.
    if (report.status.id === id)
      return { id, address, report: { ...report, status: withVersions(report.status) } };
    return { id, address, problem: `Another node answers at ${address}` };
  } catch (error) {
    return { id, address, problem: messageOf(error) };
  }
}

function reportOf(status: Status, latencies: readonly Latency[]): NodeReport {
  const traffic = (operations: readonly string[]): Traffic => {
    const isCounted = ({ operation }: { operation: string }): boolean =>
      operations.includes(operation);
    const timed = latencies.filter(isCounted);
    return {
      calls: status.calls
        .filter(isCounted)
        .reduce((sum, { count, failures }) => sum + count - failures, 0),
      buckets: Array.from({ length: LATENCY_BOUNDS_MS.length + 1 }, (_, at) =>
        timed.reduce((sum, { buckets }) => sum + (buckets[at] ?? 0), 0),
      ),
    };
  };
  return {
    status,
    reads: traffic([...READS_OF_KEYS, 'read']),
    writes: traffic([...WRITES_OF_KEYS, 'propose']),
    latencyBoundsMs: LATENCY_BOUNDS_MS,
    processBytes: process.memoryUsage.rss(),
  };
}
