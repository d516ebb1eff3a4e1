import { isDeepStrictEqual } from 'node:util';
import type { Message } from './wire.ts';

/** They name a cluster, a member or a term, so no two servers agree on them. */
const IDENTITIES = ['cluster_id', 'member_id', 'raft_term'];
/** The errors that depend on what the store holds. */
const OF_STATE = /key not found|lease not found|required revision/;
const MAY_FAIL = /"lease":"[^0]|"ignore_\w+":true|"revision":[1-9]/g;
/** The two servers are not asked at the same instant. */
const TTL_SLACK_SECONDS = 10;

class Difference extends Error {
  constructor(request: unknown, ours: unknown, theirs: unknown) {
    const [asked, keelson, etcd] = [request, ours, theirs].map((each) => JSON.stringify(each));
    super(
      `Keelson and etcd differ\n  request: ${asked}\n  Keelson: ${keelson}\n  etcd:    ${etcd}`,
    );
  }
}

/** Throws unless two replies are the same, or differ only as docs/etcd.md says. Gives which. */
export function compare(
  method: string,
  request: Message,
  ours: Message,
  theirs: Message,
): 'same' | 'listed' {
  const [left, right] = [ours, theirs].map((reply) => plain(method, reply)) as [Message, Message];
  if (
    method.endsWith('TimeToLive') &&
    left.TTL > 0 &&
    Math.abs(left.TTL - right.TTL) <= TTL_SLACK_SECONDS
  )
    left.TTL = right.TTL;
  if (isDeepStrictEqual(left, right)) return 'same';
  const hasSeveralFaults = (JSON.stringify(request).match(MAY_FAIL)?.length ?? 0) > 1;
  if (hasSeveralFaults && OF_STATE.test(ours.error) && OF_STATE.test(theirs.error)) return 'listed';
  throw new Difference({ method, ...request }, ours, theirs);
}

/** The same for the events of one watch, in which no difference is allowed. */
export function compareEvents(
  request: unknown,
  ours: readonly Message[],
  theirs: readonly Message[],
): void {
  if (!isDeepStrictEqual(ours, theirs)) throw new Difference(request, ours, theirs);
}

function plain(method: string, reply: Message): Message {
  const copy = JSON.parse(
    JSON.stringify(reply, (key, value) => (IDENTITIES.includes(key) ? undefined : value)),
  );
  // etcd 3.4.23 leaves this header out.
  if (method.endsWith('Alarm')) copy.header = undefined;
  // etcd lists these in the order of a hash table.
  if (method.endsWith('TimeToLive')) copy.keys?.sort();
  copy.leases?.sort((a: Message, b: Message) => (a.ID < b.ID ? -1 : 1));
  return copy;
}
