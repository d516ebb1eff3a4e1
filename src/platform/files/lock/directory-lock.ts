import { randomInt } from 'node:crypto';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeelsonError } from '../../../base/errors.ts';
import type { DirectoryLock, LockSetup } from '../file-system.ts';
import { flushDirectory } from '../flush-directory.ts';
import { makeClaim } from './claim.ts';
import { describeSelf } from './holder.ts';
import { TAKEOVER_MS } from './lease-file.ts';
import {
  claimsOn,
  examine,
  type Place,
  type Rival,
  removeClaim,
  revoke,
  staysSilent,
} from './rivals.ts';
import { shortPathTo, takePipeOf } from './sockets.ts';

/** Two that start together can each see the other and both give way, so they try again. */
const ATTEMPTS = 4;

/**
 * Node has no file locks, so the lock is made of two things. A socket tells at once whether a
 * holder on this host lives. A lease file, which the holder keeps changing, tells every other host.
 */
export async function lockDirectory(path: string, setup: LockSetup): Promise<DirectoryLock> {
  const directory = resolve(path);
  const self = await describeSelf(directory);
  const short = await shortPathTo(directory);
  const place = { directory, shortPath: short.path, self };
  try {
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const lock = await (process.platform === 'win32' ? contendOnWindows : contend)(place, setup);
      if (lock) return lock;
      await sleep(randomInt(1, 20 * attempt));
    }
  } finally {
    await short.close();
  }
  throw new KeelsonError('DIRECTORY_IN_USE', `${path} is in use by another running node`);
}

/** Each contender makes its claim and then looks for others, so of any two, the later sees the earlier. */
async function contend(place: Place, setup: LockSetup): Promise<DirectoryLock | undefined> {
  const { directory } = place;
  const rivals = await Promise.all((await claimsOn(directory)).map((id) => examine(place, id)));
  if (rivals.some(({ state }) => state === 'running')) return undefined;
  const silent = rivals.filter(({ state }) => state === 'unknown');
  await outwait(directory, silent, setup);

  const { id, lease, revocablePathTo, withdraw } = await makeClaim(place);
  let isTaken = false;
  try {
    const known = [id, ...rivals.map((rival) => rival.id)];
    if ((await claimsOn(directory)).some((each) => !known.includes(each))) return undefined;
    await lease.begin();
    const lock: DirectoryLock = {
      canFlushDirectory: await flushDirectory(directory),
      checkLease: () => lease.checkLease(),
      checkPath: () => lease.checkPath(),
      revocablePathTo,
      release: withdraw,
    };
    const outcomes = await Promise.all(silent.map((rival) => revoke(directory, rival)));
    if (outcomes.includes('renewed')) throw heldElsewhere(directory);
    if (outcomes.includes('revoked')) {
      setup.logger.warn({ directory }, 'took the directory over from a node that has gone silent');
      await setup.fence(lock);
    }
    for (const rival of rivals) await removeClaim(directory, rival);
    isTaken = true;
    return lock;
  } finally {
    if (!isTaken) await withdraw();
  }
}

/** A release that has no leases knows only the pipe. */
async function contendOnWindows(
  place: Place,
  setup: LockSetup,
): Promise<DirectoryLock | undefined> {
  const pipe = await takePipeOf(place.directory);
  if (!pipe) return undefined;
  let lock: DirectoryLock | undefined;
  try {
    lock = await contend(place, setup);
  } finally {
    if (!lock) pipe.close();
  }
  const held = lock;
  return held && { ...held, release: () => held.release().finally(() => pipe.close()) };
}

async function outwait(
  directory: string,
  rivals: readonly Rival[],
  { logger }: LockSetup,
): Promise<void> {
  if (rivals.length === 0) return;
  const fields = { directory, maxWaitMs: TAKEOVER_MS };
  logger.info(fields, 'waiting to see whether a node on another host still uses the directory');
  const areSilent = await Promise.all(rivals.map((rival) => staysSilent(directory, rival)));
  if (areSilent.includes(false)) throw heldElsewhere(directory);
}

function heldElsewhere(directory: string): KeelsonError {
  const problem = 'is in use by another running node, on another host or through another mount';
  return new KeelsonError('DIRECTORY_IN_USE', `${directory} ${problem}`);
}
