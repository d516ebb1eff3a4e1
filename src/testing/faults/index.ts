import type { SimulatedFault } from '../simulator/fault-target.ts';
import { bitFlip } from './bit-flip.ts';
import { ambush } from './crash-points.ts';
import { failedFlush, fullDisk, hangingFlush } from './disks.ts';
import type { Fault } from './fault.ts';
import { leaderChurn } from './leader-churn.ts';
import { wipe } from './lost-data.ts';
import { powerLoss, wallClockStep } from './machines.ts';
import {
  demotion,
  gracefulStop,
  join,
  leadershipTransfer,
  promotion,
  removal,
  replacement,
} from './membership.ts';
import {
  blockedLane,
  connectionResets,
  messageDelay,
  messageDuplication,
  messageLoss,
  starvation,
} from './messages.ts';
import { cutLink, oneWayPartition, partition, raggedPartition } from './partitions.ts';
import { kill, pause } from './processes.ts';

/** Those that leave the membership alone. */
export const MISHAPS: readonly Fault[] = [
  ...[partition, oneWayPartition, cutLink, raggedPartition],
  ...[kill, pause, gracefulStop],
];

/** Those that real processes can be given too. */
export const PORTABLE_FAULTS: readonly Fault[] = [
  ...MISHAPS,
  ...[join, removal, replacement, demotion, promotion, leadershipTransfer],
];

export const SIMULATED_FAULTS: readonly SimulatedFault[] = [
  ...PORTABLE_FAULTS,
  ...[messageLoss, messageDelay, messageDuplication, blockedLane, starvation, connectionResets],
  ...[powerLoss, wallClockStep],
  ...[failedFlush, hangingFlush, fullDisk, bitFlip, wipe],
  ...[ambush, leaderChurn],
];
