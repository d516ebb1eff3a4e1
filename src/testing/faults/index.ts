import type { SimulatedFault } from '../simulator/stage.ts';
import { ambush } from './ambush.ts';
import { bitFlip } from './bit-flip.ts';
import { failedFlush, fullDisk, hangingFlush } from './disks.ts';
import type { Fault } from './fault.ts';
import { leaderChurn } from './leader-churn.ts';
import { orderlyRestart, powerLoss, wallClockStep } from './machines.ts';
import {
  blockedLane,
  connectionResets,
  messageDelay,
  messageDuplication,
  messageLoss,
} from './messages.ts';
import { cutLink, oneWayPartition, partition, raggedPartition } from './partitions.ts';
import { kill, pause } from './processes.ts';

/** Those that real processes can be given too. */
export const PORTABLE_FAULTS: readonly Fault[] = [
  ...[partition, oneWayPartition, cutLink, raggedPartition],
  ...[kill, pause],
];

export const SIMULATED_FAULTS: readonly SimulatedFault[] = [
  ...PORTABLE_FAULTS,
  ...[messageLoss, messageDelay, messageDuplication, blockedLane, connectionResets],
  ...[powerLoss, orderlyRestart, wallClockStep],
  ...[failedFlush, hangingFlush, fullDisk, bitFlip],
  ...[ambush, leaderChurn],
];
