import { socketPathOf } from '../../../platform/sockets/address.ts';
import {
  ClusterService,
  type Member,
  type MembersResponse,
} from '../../../protocol/generated/etcd_cluster.ts';
import type { ChangeMembersRequest } from '../../../protocol/generated/keelson_cluster.ts';
import type { MemberStatus } from '../../../protocol/node-status.ts';
import type { RpcCall } from '../../../rpc/grpc/rpc-server.ts';
import { type EtcdErrorMap, etcdError } from '../errors.ts';
import type { Methods } from '../methods.ts';
import type { StoreAdapter } from '../store-adapter.ts';

const PEER_URL = /^(?:https?:\/\/(?<address>[^/]+)\/?|unixs?:(?:\/\/)?(?<path>.+))$/;

export function serveCluster(methods: Methods, adapter: StoreAdapter): void {
  const { MemberList, MemberAdd, MemberRemove, MemberUpdate, MemberPromote } = ClusterService;
  const list = (): MembersResponse => ({
    header: adapter.header(),
    members: adapter.service.view().members.map((member) => describe(adapter, member)),
  });

  methods.answer(MemberList, async ({ linearizable }, call) => {
    if (linearizable) await catchUp(adapter, call);
    return list();
  });
  methods.answer(MemberAdd, async ({ peerUrls, isLearner }, call) => {
    const address = addressOf(peerUrls);
    await checkUnused(adapter, call, address);
    const promotion = isLearner ? 'manual' : 'alone';
    const id = await changeMembers(adapter, call, { action: 'add', address, promotion });
    await catchUp(adapter, call);
    return { ...list(), member: { id: String(id), peerUrls, isLearner } };
  });

  const changeOne = async (
    call: RpcCall,
    change: Change,
    errorMap?: EtcdErrorMap,
  ): Promise<MembersResponse> => {
    await changeMembers(adapter, call, change, errorMap);
    // A node that has removed itself can no longer ask the leader.
    if (change.action !== 'remove' || change.id !== adapter.service.view().id)
      await catchUp(adapter, call);
    return list();
  };
  methods.answer(MemberRemove, async (asked, call) => {
    const { id } = await memberOf(adapter, call, asked.id);
    const { header, members } = await changeOne(call, { action: 'remove', id });
    return { header, members: members.filter((each) => each.id !== asked.id) };
  });
  methods.answer(MemberUpdate, async (asked, call) => {
    const address = addressOf(asked.peerUrls);
    const { id } = await memberOf(adapter, call, asked.id);
    await checkUnused(adapter, call, address, id);
    return changeOne(call, { action: 'move', id, address });
  });
  methods.answer(MemberPromote, async (asked, call) => {
    const { id, role } = await memberOf(adapter, call, asked.id);
    if (role !== 'learner') throw etcdError('notLearner');
    return changeOne(call, { action: 'promote', id }, { UNSAFE_CHANGE: 'learnerNotReady' });
  });
}

type Change = Pick<ChangeMembersRequest, 'action'> & Partial<ChangeMembersRequest>;

/** Gives the id of the member concerned. */
export async function changeMembers(
  adapter: StoreAdapter,
  call: RpcCall,
  change: Change,
  errorMap: EtcdErrorMap = {},
): Promise<number> {
  const blank = { id: 0, address: undefined, promotion: 'alone' } as const;
  const { id } = await adapter.call({ type: 'changeMembers', ...blank, ...change }, call, {
    errorMap,
  });
  return id;
}

/** The members, once this node has applied every change that was made before the call. */
export async function catchUp(
  adapter: StoreAdapter,
  call: RpcCall,
): Promise<readonly MemberStatus[]> {
  await adapter.call({ type: 'membership', afterIndex: 0 }, call);
  return adapter.service.view().members;
}

async function memberOf(adapter: StoreAdapter, call: RpcCall, id: string): Promise<MemberStatus> {
  const member = (await catchUp(adapter, call)).find((each) => String(each.id) === id);
  if (!member) throw etcdError('memberNotFound');
  return member;
}

async function checkUnused(
  adapter: StoreAdapter,
  call: RpcCall,
  address: string,
  ownerId?: number,
): Promise<void> {
  // As URLs, since a socket's address can be written in two ways.
  const isTaken = ({ id, peerAddress }: MemberStatus): boolean =>
    id !== ownerId && urlsOf(peerAddress, false)[0] === urlsOf(address, false)[0];
  if ((await catchUp(adapter, call)).some(isTaken)) throw etcdError('urlExists');
}

/** etcdctl shows a member with no name as unstarted. */
function describe(
  { tls }: StoreAdapter,
  { id, name = '', role, peerAddress, clientAddress }: MemberStatus,
): Member {
  return {
    id: String(id),
    name,
    peerUrls: urlsOf(peerAddress, tls.peer),
    clientUrls: urlsOf(clientAddress, tls.client),
    isLearner: role !== 'voter',
  };
}

function urlsOf(address: string | undefined, isSecure: boolean): string[] {
  if (address === undefined) return [];
  const path = socketPathOf(address);
  return [`${path === undefined ? 'http' : 'unix'}${isSecure ? 's' : ''}://${path ?? address}`];
}

/** A node has one peer address. */
function addressOf([url = '', ...others]: readonly string[]): string {
  const { address, path } = PEER_URL.exec(url)?.groups ?? {};
  if (others.length > 0 || (address ?? path) === undefined) throw etcdError('badUrls');
  return address ?? `unix:${path}`;
}
