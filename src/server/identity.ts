// How a node with a new directory comes by its id and its cluster.

import { createHash } from 'node:crypto';
import { backoffMs } from '../base/backoff.ts';
import { type ErrorCode, KeelsonError, toKeelsonError } from '../base/errors.ts';
import type { Settings } from '../config/schema.ts';
import { storageNameOf } from '../config/settings.ts';
import { memberThatAwaits, survey } from '../node/identity/member-survey.ts';
import { sleep } from '../platform/clock.ts';
import type { Platform } from '../platform/platform.ts';
import { newId, type Random } from '../platform/random.ts';
import type { Member } from '../raft/membership.ts';
import type { Application, Identity } from '../storage/data-directory.ts';
import type { Admission } from '../transport/transport.ts';
import type { Network } from './runtime.ts';

const ID_DIGITS = 16;
/** A member that is silent holds up a founder's first start by no more than this. */
const MAX_SURVEY_MS = 500;
const JOIN_BACKOFF = { firstMs: 20, maxMs: 500 };
/** A late timer may leave the last attempt no time, and its failure would then hide the cause. */
const MIN_LAST_ATTEMPT_MS = 100;
const MIN_JOIN_ATTEMPT_MS = 4000;
/** A leader takes two election timeouts to be sure that a member has come back with no data. */
const JOIN_ATTEMPT_ELECTION_TIMEOUTS = 4;
const FINAL_REFUSALS: readonly ErrorCode[] = [
  'MEMBER_EXISTS',
  'INVALID_REQUEST',
  'INVALID_ADDRESS',
  'INVALID_CONFIG',
  'UNSUPPORTED_VERSION',
  'CLUSTER_MISMATCH',
];

/** Founders do not confer, so each must arrive at the same id from the same settings. */
export function foundingClusterId(
  { members, clusterName, rootPasswordFile }: Settings,
  origin = rootPasswordFile === undefined ? undefined : 'closed',
): string | undefined {
  if (!members || members.size === 1) return undefined;
  const founding = JSON.stringify([clusterName, [...members].sort(([a], [b]) => a - b), origin]);
  return createHash('sha256').update(founding).digest('hex').slice(0, ID_DIGITS);
}

export function founderIdentity(
  settings: Settings,
  application: Application,
  random: Random,
  origin?: string,
): Identity {
  return {
    nodeId: settings.id ?? 1,
    clusterId: foundingClusterId(settings, origin) ?? newId(random),
    incarnation: newId(random),
    application,
    storage: storageNameOf(settings),
    generation: 0,
    admittedIndex: 0,
    hasLog: false,
  };
}

export function foundersOf(
  { members }: Settings,
  { nodeId, incarnation }: Identity,
  peerAddress: string | undefined,
): Member[] {
  if (!members || members.size === 1) return [{ id: nodeId, address: peerAddress, incarnation }];
  return [...members].map(([id, address]) => ({ id, address }));
}

/** Founds a cluster, goes back to the one that it was in, or has this node admitted to one. It writes nothing. */
export async function newIdentity(
  settings: Settings,
  application: Application,
  platform: Platform,
  network: Network,
): Promise<Identity> {
  const identity = founderIdentity(settings, application, platform.random);
  if (!settings.join)
    return (await formerCluster(settings, identity, platform, network)) ?? identity;
  const {
    id: nodeId,
    clusterId,
    index,
  } = await join(settings, settings.join, identity, platform, network);
  return { ...identity, nodeId, clusterId, admittedIndex: index };
}

/**
 * A member that has lost its directory cannot derive the id of a cluster that was restored, or that
 * has changed since its founding. So it asks the other members first.
 */
async function formerCluster(
  { members, electionTimeoutMs }: Settings,
  identity: Identity,
  { logger }: Platform,
  network: Network,
): Promise<Identity | undefined> {
  if (!members || members.size === 1) return undefined;
  const { nodeId } = identity;
  const transport = await network.openTransport({ ...identity, nodeId: 0 });
  const timeoutMs = Math.min(electionTimeoutMs, MAX_SURVEY_MS);
  const answers = await survey(transport, nodeId, members, timeoutMs).finally(() =>
    transport.close(),
  );
  const found = memberThatAwaits(answers, identity, [network.peerAddress, members.get(nodeId)]);
  if (found)
    logger.warn(
      { peer: found.id, clusterId: found.clusterId },
      'this node is a member of a cluster that exists: it founds none, and ignores clusterName and rootPasswordFile',
    );
  return found && { ...identity, clusterId: found.clusterId, admittedIndex: 1 };
}

async function join(
  settings: Settings,
  seeds: readonly string[],
  identity: Identity,
  { clock, random }: Platform,
  network: Network,
): Promise<Admission> {
  const { id = 0, role, joinTimeoutMs, electionTimeoutMs } = settings;
  const attemptMs = Math.max(
    MIN_JOIN_ATTEMPT_MS,
    JOIN_ATTEMPT_ELECTION_TIMEOUTS * electionTimeoutMs,
  );
  const { incarnation, application } = identity;
  const promotion = role === 'replica' ? 'never' : 'paired';
  const request = {
    id,
    address: network.peerAddress,
    incarnation,
    promotion,
    application,
  } as const;
  const transport = await network.openTransport({ nodeId: 0, clusterId: '', incarnation });
  const endMs = clock.monotonicMs() + joinTimeoutMs;
  try {
    for (let failures = 0; ; ) {
      const seed = seeds[failures % seeds.length] as string;
      try {
        const leftMs = Math.max(MIN_LAST_ATTEMPT_MS, endMs - clock.monotonicMs());
        return await transport.join(seed, request, Math.ceil(Math.min(attemptMs, leftMs)));
      } catch (thrown) {
        const cause = toKeelsonError(thrown);
        const delayMs = backoffMs(++failures, JOIN_BACKOFF, random);
        if (FINAL_REFUSALS.includes(cause.code))
          throw new KeelsonError(cause.code, `Cannot join through ${seed}: ${cause.message}`, {
            cause,
          });
        if (clock.monotonicMs() + delayMs >= endMs) {
          const code = cause.code === 'CONNECTION_TIMEOUT' ? cause.code : 'CLUSTER_UNAVAILABLE';
          throw new KeelsonError(
            code,
            `Could not join through ${seeds.join(', ')} within ${joinTimeoutMs} ms: ${cause.message}`,
            { cause },
          );
        }
        await sleep(clock, delayMs);
      }
    }
  } finally {
    await transport.close();
  }
}
