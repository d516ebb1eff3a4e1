import type { SimulatedFault } from '../simulator/fault-target.ts';
import { bitFlip, damagedSnapshots } from './bit-flip.ts';
import { clientPartition, connectionResets } from './client-connections.ts';
import { crashPoints } from './crash-points.ts';
import { failedFlush, fullDisk, hangingFlush } from './disks.ts';
import type { Fault } from './fault.ts';
import { forcedSnapshot } from './forced-snapshot.ts';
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
  appendLoss,
  blockedLane,
  messageDelay,
  messageDuplication,
  messageLoss,
} from './messages.ts';
import { cutLink, oneWayPartition, partialPartition, partition } from './partitions.ts';
import { kill, pause } from './processes.ts';
import { falseAlarm, shorterTimeouts } from './timeouts.ts';
import { rollingUpgrade } from './upgrade.ts';

/** Those that leave the membership alone. */
export const PARTITION_AND_PROCESS_FAULTS: readonly Fault[] = [
  ...[partition, oneWayPartition, cutLink, partialPartition],
  ...[kill, pause, gracefulStop],
];

/** Those that real processes can be given too. */
export const PORTABLE_FAULTS: readonly Fault[] = [
  ...PARTITION_AND_PROCESS_FAULTS,
  ...[join, removal, replacement, demotion, promotion, leadershipTransfer],
];

export const SIMULATED_FAULTS: readonly SimulatedFault[] = [
  ...PORTABLE_FAULTS,
  ...[messageLoss, messageDelay, messageDuplication, blockedLane, appendLoss],
  ...[connectionResets, clientPartition],
  ...[powerLoss, wallClockStep, shorterTimeouts, falseAlarm],
  ...[failedFlush, hangingFlush, fullDisk, bitFlip, damagedSnapshots, wipe, forcedSnapshot],
  ...[crashPoints, leaderChurn, rollingUpgrade],
];
