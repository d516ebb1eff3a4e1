// How many more file descriptors this process may open. They are counted, and not tallied as we open
// them, so that the count covers the host's own and those of every engine on every thread.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { systemClock } from '../clock.ts';
import { isOutOfDescriptors } from '../files/error-codes.ts';

const MAX_RESERVE = 2048;
const MIN_RESERVE = 64;
/** A thread takes this share of the room before it counts again, since others may be taking it too. */
const SHARE = 1 / 16;
const RECOUNT_MS = { withRoom: 1000, whenFull: 50 };

let limit: number | undefined;
let credit = 0;
let recountAtMs = Number.NEGATIVE_INFINITY;

/** Whether a connection that was just accepted leaves the reserve for files and peers untouched. */
export function takeDescriptor(): boolean {
  const nowMs = systemClock.monotonicMs();
  if (nowMs >= recountAtMs) {
    // The new connection is among those that are open.
    credit = Math.ceil((spareDescriptors() + 1) * SHARE);
    recountAtMs = nowMs + (credit > 0 ? RECOUNT_MS.withRoom : RECOUNT_MS.whenFull);
  }
  if (credit <= 0) return false;
  if (--credit === 0) recountAtMs = nowMs;
  return true;
}

/** Infinite where the system sets no limit, or does not tell it. */
export function descriptorLimit(): number {
  limit ??= readLimit();
  return limit ?? Number.POSITIVE_INFINITY;
}

/** Undefined where the system does not tell. */
export function openDescriptors(): number | undefined {
  try {
    if (process.platform !== 'linux') return readdirSync('/dev/fd').length;
    // Since Linux 6.2 the size is the count, which saves listing thousands.
    return statSync('/proc/self/fd').size || readdirSync('/proc/self/fd').length;
  } catch (error) {
    return isOutOfDescriptors(error) ? limit : undefined;
  }
}

function spareDescriptors(): number {
  const most = descriptorLimit();
  if (most === Number.POSITIVE_INFINITY) return most;
  const reserve = Math.min(Math.max(most / 4, MIN_RESERVE), most / 2, MAX_RESERVE);
  return Math.floor(most - reserve) - (openDescriptors() ?? 0);
}

/** Undefined if it should be read again. */
function readLimit(): number | undefined {
  try {
    if (process.platform === 'win32') return Number.POSITIVE_INFINITY;
    const soft =
      process.platform === 'linux'
        ? /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'latin1'))?.[1]
        : reportedLimit();
    return Number(soft) || Number.POSITIVE_INFINITY;
  } catch (error) {
    return isOutOfDescriptors(error) ? undefined : Number.POSITIVE_INFINITY;
  }
}

function reportedLimit(): unknown {
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork: boolean };
  const { excludeNetwork } = report;
  // The report would otherwise look up the name of every socket's other end, and block meanwhile.
  report.excludeNetwork = true;
  try {
    const made = report.getReport() as { userLimits?: { open_files?: { soft?: unknown } } };
    return made.userLimits?.open_files?.soft;
  } finally {
    report.excludeNetwork = excludeNetwork;
  }
}
