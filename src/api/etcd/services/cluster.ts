import {
  ClusterService,
  type Member,
  type MembersResponse,
} from '../../../protocol/generated/etcd_cluster.ts';
import type { ChangeMembersRequest } from '../../../protocol/generated/keelson_cluster.ts';
import type { MemberStatus } from '../../../protocol/node-status.ts';
import type { RpcCall } from '../../../rpc/grpc/rpc-server.ts';
import { etcdError, type Meanings } from '../errors.ts';
import type { Methods } from '../methods.ts';
import type { Bridge } from '../store-adapter.ts';

const PEER_URL = /^https?:\/\/([^/]+)\/?$/;

export function serveCluster(methods: Methods, bridge: Bridge): void {
  const { MemberList, MemberAdd, MemberRemove, MemberUpdate, MemberPromote } = ClusterService;
  const list = (): MembersResponse => ({
    header: bridge.header(),
    members: bridge.service.view().members.map((member) => describe(bridge, member)),
  });

  methods.answer(MemberList, async ({ linearizable }, call) => {
    if (linearizable) await catchUp(bridge, call);
    return list();
  });
  methods.answer(MemberAdd, async ({ peerUrls, isLearner }, call) => {
    const address = addressOf(peerUrls);
    if ((await catchUp(bridge, call)).some(({ peerAddress }) => peerAddress === address))
      throw etcdError('urlExists');
    const promotion = isLearner ? 'manual' : 'alone';
    const id = await changeMembers(bridge, call, { action: 'add', address, promotion });
    await catchUp(bridge, call);
    return { ...list(), member: { id: String(id), peerUrls, isLearner } };
  });

  const changeOne = async (
    call: RpcCall,
    change: Change,
    meanings?: Meanings,
  ): Promise<MembersResponse> => {
    await changeMembers(bridge, call, change, meanings);
    // A node that has removed itself can no longer ask the leader.
    if (change.action !== 'remove' || change.id !== bridge.service.view().id)
      await catchUp(bridge, call);
    return list();
  };
  methods.answer(MemberRemove, async (asked, call) => {
    const { id } = await memberOf(bridge, call, asked.id);
    const { header, members } = await changeOne(call, { action: 'remove', id });
    return { header, members: members.filter((each) => each.id !== asked.id) };
  });
  methods.answer(MemberUpdate, async (asked, call) => {
    const address = addressOf(asked.peerUrls);
    const { id } = await memberOf(bridge, call, asked.id);
    return changeOne(call, { action: 'move', id, address });
  });
  methods.answer(MemberPromote, async (asked, call) => {
    const { id, role } = await memberOf(bridge, call, asked.id);
    if (role !== 'learner') throw etcdError('notLearner');
    return changeOne(call, { action: 'promote', id }, { UNSAFE_CHANGE: 'learnerNotReady' });
  });
}

type Change = Pick<ChangeMembersRequest, 'action'> & Partial<ChangeMembersRequest>;

/** Gives the id of the member concerned. */
export async function changeMembers(
  bridge: Bridge,
  call: RpcCall,
  change: Change,
  meanings: Meanings = {},
): Promise<number> {
  const blank = { id: 0, address: undefined, promotion: 'alone' } as const;
  const { id } = await bridge.call({ type: 'changeMembers', ...blank, ...change }, call, {
    meanings,
  });
  return id;
}

/** The members, once this node has applied every change that was made before the call. */
async function catchUp(bridge: Bridge, call: RpcCall): Promise<readonly MemberStatus[]> {
  await bridge.call({ type: 'membership', afterIndex: 0 }, call);
  return bridge.service.view().members;
}

async function memberOf(bridge: Bridge, call: RpcCall, id: string): Promise<MemberStatus> {
  const member = (await catchUp(bridge, call)).find((each) => String(each.id) === id);
  if (!member) throw etcdError('memberNotFound');
  return member;
}

function describe({ tls }: Bridge, { id, role, peerAddress, clientAddress }: MemberStatus): Member {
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
