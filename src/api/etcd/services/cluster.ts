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

const PEER_URL = /^https?:\/\/([^/]+)\/?$/;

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
    if ((await catchUp(adapter, call)).some(({ peerAddress }) => peerAddress === address))
      throw etcdError('urlExists');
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
export async function catchUp(adapter: StoreAdapter, call: RpcCall): Promise<readonly MemberStatus[]> {
  await adapter.call({ type: 'membership', afterIndex: 0 }, call);
  return adapter.service.view().members;
}

async function memberOf(adapter: StoreAdapter, call: RpcCall, id: string): Promise<MemberStatus> {
  const member = (await catchUp(adapter, call)).find((each) => String(each.id) === id);
  if (!member) throw etcdError('memberNotFound');
  return member;
}

function describe(
  { tls }: StoreAdapter,
  { id, role, peerAddress, clientAddress }: MemberStatus,
): Member {
  const urlsOf = (address: string | undefined, isSecure: boolean): string[] =>
    address === undefined ? [] : [`${isSecure ? 'https' : 'http'}://${address}`];
  return {
    id: String(id),
    name: `node-${id}`,
    peerUrls: urlsOf(peerAddress, tls.peer),
    clientUrls: urlsOf(clientAddress, tls.client),
    isLearner: role !== 'voter',
  };
}

/** A node has one peer address. */
function addressOf([url = '', ...others]: readonly string[]): string {
  const address = PEER_URL.exec(url)?.[1];
  if (address === undefined || others.length > 0) throw etcdError('badUrls');
  return address;
}
