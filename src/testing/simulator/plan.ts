import type { EngineOptions } from '../../config/schema.ts';
import type { GroupOptions } from '../../node/options.ts';
import { SIMULATED_FAULTS } from '../faults/index.ts';
import { rollingUpgrade } from '../faults/upgrade.ts';
import type { Dice } from '../world/seeded-random.ts';
import type { FaultPlan } from './fault-target.ts';

/** The shape of one run. The seed decides all of it. */
export interface Plan extends FaultPlan {
  readonly durationMs: number;
  readonly maxLatencyMs: number;
  readonly encodesMessages: boolean;
  readonly remoteClients: number;
  /** The mean time between two steps of one client. */
  readonly restMs: number;
  /** Clients make no calls from the first of these times to the second, while the faults go on. */
  readonly idleMs: readonly [from: number, to: number] | undefined;
}

/** Each run turns on only some faults, so that no kind is always masked by another. */
export function drawPlan(dice: Dice): Plan {
  const nodes = dice.pick([1, 2, 3, 3, 3, 3, 3, 3, 4, 5, 5, 5, 6, 7]);
  const electionTimeoutMs = dice.pick([300, 400, 500]);
  const share = dice.pick([0.1, 0.25, 0.5, 1]);
  const faults = SIMULATED_FAULTS.filter(() => dice.chance(share));
  const busyMs = electionTimeoutMs * dice.integer(10, 25);
  // Long enough for groups to sleep and leases to lapse. It may last until the faults end.
  const idleForMs = dice.chance(0.3) ? electionTimeoutMs * dice.integer(8, 20) : 0;
  const idleFromMs = busyMs * dice.pick([0.5, 1]);
  return {
    nodes,
    durationMs: busyMs + idleForMs,
    idleMs: idleForMs > 0 ? [idleFromMs, idleFromMs + idleForMs] : undefined,
    requestTableBytes: dice.pick([2500, 10_000, undefined, undefined]),
    options: {
      electionTimeoutMs,
      diskStallMs: electionTimeoutMs * dice.pick([2, 6]),
      forwarding: dice.chance(0.9),
      maxClusterVersion: faults.includes(rollingUpgrade) && dice.chance(0.5) ? 1 : undefined,
      maxWaitingCalls: dice.pick([6, undefined, undefined, undefined]),
      logTailBytes: dice.pick([500, undefined]),
      logSegmentBytes: dice.pick([1024, 8192, 65_536, undefined]),
      logCacheBytes: dice.pick([1, 4096, undefined]),
      ...(dice.chance(0.75) ? drawSnapshotOptions(dice, electionTimeoutMs) : {}),
      ...(dice.chance(0.25) ? drawAutopilotOptions(dice, electionTimeoutMs) : {}),
    },
    limits: {
      transferChunkBytes: dice.pick([200, 1000, 100_000]),
      ...(dice.chance(0.5) ? {} : drawTightLimits(dice)),
    },
    maxLatencyMs: dice.spread(0.5, 40),
    maxFlushMs: dice.spread(0.5, 40),
    maxDrift: dice.pick([0, 0.1]),
    encodesMessages: dice.chance(0.2),
    remoteClients: dice.integer(1, 3),
    restMs: dice.spread(25, 120) * (nodes + 2),
    faults: [...new Set([...faults, dice.pick(SIMULATED_FAULTS)])],
    faultIntervalMs: electionTimeoutMs * dice.spread(0.5, 3),
  };
}

function drawSnapshotOptions(dice: Dice, electionTimeoutMs: number): EngineOptions {
  return {
    snapshotAfterBytes: Math.round(dice.spread(3000, 50_000)),
    snapshotAfterMs: dice.pick([4 * electionTimeoutMs, undefined, undefined]),
    logTailEntries: dice.pick([0, 0, 3, 30]),
    maxHeldLogBytes: dice.pick([1, undefined]),
    transferTimeoutMs: electionTimeoutMs * dice.pick([3, 10]),
  };
}

/** The changes that a leader makes unasked. */
function drawAutopilotOptions(dice: Dice, electionTimeoutMs: number): EngineOptions {
  return {
    learnerPartnerTimeoutMs: 4 * electionTimeoutMs,
    learnerCatchUpTimeoutMs: 4 * electionTimeoutMs,
    removeLearnerAfterMs: dice.pick([4 * electionTimeoutMs, undefined]),
    removeDeadVoterAfterMs: dice.pick([4 * electionTimeoutMs, undefined]),
    demoteVoterLagEntries: dice.pick([10, undefined]),
  };
}

function drawTightLimits(dice: Dice): Partial<GroupOptions> {
  return {
    sheddingLimit: dice.pick([2, undefined]),
    maxAppendBytes: dice.pick([1, 1, 500, 4000]),
    maxInflightAppends: dice.pick([1, 2, 8]),
    maxInflightBytes: dice.pick([1000, 100_000]),
    maxBacklogBytes: dice.pick([3000, 1_000_000]),
  };
}
