import { createHash } from 'node:crypto';
import { type ByteString, fromBytes } from '../../../base/byte-string.ts';
import { FOREVER } from '../../../base/wait.ts';
import {
  type AlarmRequest,
  type AlarmResponse,
  MaintenanceService,
  type SnapshotResponse,
  type StatusResponse,
} from '../../../protocol/generated/etcd_maintenance.ts';
import type { RaisedAlarm } from '../../../protocol/store-status.ts';
import type { RpcCall } from '../../../rpc/grpc/rpc-server.ts';
import { alarmsIn, alarmText, isSameAlarm } from '../alarms.ts';
import { etcdError } from '../errors.ts';
import type { Methods } from '../methods.ts';
import { ETCD_VERSION, type StoreAdapter } from '../store-adapter.ts';
import { catchUp, changeMembers } from './cluster.ts';

/** etcdctl keeps a snapshot only if it is whole sectors and then a SHA-256. */
const SECTOR_BYTES = 512;
const DIGEST_BYTES = 32;

export function serveMaintenance(methods: Methods, adapter: StoreAdapter): void {
  const { Alarm, Status, Defragment, Hash, HashKV, Snapshot, MoveLeader } = MaintenanceService;
  methods.answer(Alarm, (asked, call) => alarm(adapter, asked, call));
  methods.answer(Status, (_, call) => report(adapter, call));
  methods.produce(Snapshot, (_, call, signal) => snapshot(adapter, call, signal));
  // The data is in memory, and the log gives back its space by itself.
  methods.translate(
    Defragment,
    () => ({ type: 'status' }) as const,
    ({ status }) => ({ header: adapter.header(status.revision) }),
  );

  methods.answer(Hash, async (_, call) => {
    const { hash, revision } = await adapter.call({ type: 'hash', revision: 0 }, call, {
      ...FOREVER,
      signal: call.signal,
    });
    return { header: adapter.header(revision), hash };
  });
  methods.answer(HashKV, async (asked, call) => {
    const request = { type: 'hash', revision: Math.max(0, asked.revision) } as const;
    const { hash, revision, compactRevision } = await adapter.call(request, call, {
      ...FOREVER,
      signal: call.signal,
    });
    // To etcd, a store that was never compacted was compacted at -1.
    return {
      header: adapter.header(revision),
      hash,
      compactRevision: compactRevision || -1,
      hashRevision: request.revision || revision,
    };
  });

  methods.answer(MoveLeader, async ({ targetId }, call) => {
    const { id, leaderId, members } = adapter.service.view();
    const target = members.find((each) => String(each.id) === targetId);
    if (id !== leaderId) throw etcdError('notLeader');
    if (target?.role !== 'voter') throw etcdError('badTransferee');
    await changeMembers(adapter, call, { action: 'transfer', id: target.id });
    return { header: adapter.header() };
  });
}

async function report(adapter: StoreAdapter, call: RpcCall): Promise<StatusResponse> {
  const { status } = await adapter.call({ type: 'status' }, call);
  const alarms = alarmsIn(status).map(alarmText);
  return {
    header: adapter.header(status.revision),
    version: ETCD_VERSION,
    dbSize: status.dataBytes,
    dbSizeInUse: status.dataBytes,
    dbSizeQuota: status.quotaBytes,
    leader: String(status.leaderId ?? 0),
    raftIndex: status.commitIndex,
    raftTerm: status.term,
    raftAppliedIndex: status.appliedIndex,
    errors: status.leaderId === undefined ? [etcdError('noLeader').message, ...alarms] : alarms,
    isLearner: status.role === 'learner',
  };
}

async function alarm(
  adapter: StoreAdapter,
  { action, memberId: member, alarm: type }: AlarmRequest,
  call: RpcCall,
): Promise<AlarmResponse> {
  const disarms = action === 'deactivate';
  // With no leader, what this node knows is of more use to an operator than a timeout. But the way
  // to disarm depends on the cluster's version, whose rise this node may have missed.
  if (adapter.hasLeader || disarms) await catchUp(adapter, call);
  const { status } = await adapter.call({ type: 'status' }, call);
  const reply = (alarms: readonly RaisedAlarm[], revision = status.revision): AlarmResponse => ({
    header: adapter.header(revision),
    alarms: alarms.map(({ kind, member: memberId }) => ({
      memberId,
      alarm: kind === 'noSpace' ? 'nospace' : kind,
    })),
  });
  const known = alarmsIn(status);
  if (type === 'none') return reply(action === 'get' ? known : []);
  const wanted: RaisedAlarm = { kind: type === 'nospace' ? 'noSpace' : type, member };
  if (action === 'get') return reply(known.filter(({ kind }) => kind === wanted.kind));

  // Version 1 has only the findings, and one command that clears them all.
  if (disarms && status.clusterVersion < 2) {
    if (!known.some((each) => isSameAlarm(each, wanted))) return reply([]);
    return reply([wanted], (await adapter.call({ type: 'clearAlarms' }, call)).revision);
  }
  const request = { type: 'changeAlarm', alarm: wanted, disarms } as const;
  const { wasRaised, revision } = await adapter.call(request, call);
  return reply(disarms && !wasRaised ? [] : [wanted], revision);
}

/** A backup in our own format, whose reader stops before the padding and the digest. */
async function* snapshot(
  adapter: StoreAdapter,
  call: RpcCall,
  signal: AbortSignal,
): AsyncGenerator<SnapshotResponse> {
  const digest = createHash('sha256');
  const header = adapter.header();
  let [fingerprint, offset, totalBytes] = [0, 0, Number.POSITIVE_INFINITY];
  const paddingBytes = (): number => SECTOR_BYTES - (totalBytes % SECTOR_BYTES);
  while (offset < totalBytes) {
    const piece = await adapter.call(
      { type: 'backup', fingerprint, offset, allowsStale: false },
      call,
      { ...FOREVER, signal },
    );
    [fingerprint, offset, totalBytes] = [
      piece.fingerprint,
      offset + piece.data.length,
      piece.totalBytes,
    ];
    digest.update(piece.data, 'latin1');
    yield {
      header,
      remainingBytes: totalBytes - offset + paddingBytes() + DIGEST_BYTES,
      blob: piece.data,
    };
  }
  const padding = '\0'.repeat(paddingBytes()) as ByteString;
  yield { header, remainingBytes: DIGEST_BYTES, blob: padding };
  yield { header, remainingBytes: 0, blob: fromBytes(digest.update(padding).digest()) };
}
