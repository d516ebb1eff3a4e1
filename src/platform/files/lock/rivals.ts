// The other processes that have, or had, a claim on a directory.
import { readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { ifMissing } from '../error-codes.ts';
import { type Holder, hasExited, isSameKernel, isSameMount } from './holder.ts';
import { holderIn, readLease, TAKEOVER_MS } from './lease-file.ts';
import { probe, probeHostSocket, removeHostSocket } from './sockets.ts';

const CLAIM = /^(?:lock|lease|revoked|link-\d+)-([\da-f]{12})$/;
const WATCH_MS = 100;

export const socketNameOf = (id: string): string => `lock-${id}`;
export const leaseNameOf = (id: string): string => `lease-${id}`;
export const linkNameOf = (id: string, number: number): string => `link-${number}-${id}`;
const revokedNameOf = (id: string): string => `revoked-${id}`;

/** A directory, as the process that wants it sees it. */
export interface Place {
  readonly directory: string;
  /** The same directory, by a path that is short enough for sockets. */
  readonly shortPath: string;
  readonly self: Holder;
}

export interface Rival {
  readonly id: string;
  /** `elsewhere` holds the directory that this one is a copy of. Of `unknown`, only its lease can tell. */
  readonly state: 'running' | 'dead' | 'elsewhere' | 'unknown';
  /** Its lease file, when that was first read. */
  readonly lease: string | undefined;
}

export async function claimsOn(directory: string): Promise<string[]> {
  return [...new Set((await readdir(directory)).flatMap((name) => CLAIM.exec(name)?.[1] ?? []))];
}

export async function examine(place: Place, id: string): Promise<Rival> {
  const { directory, shortPath, self } = place;
  const hasSockets = process.platform !== 'win32';
  const socket = hasSockets ? await probe(join(shortPath, socketNameOf(id))) : 'missing';
  const lease = await leaseOf(directory, id);
  const found = (state: Rival['state']): Rival => ({ id, state, lease });
  if (socket === 'listening') return found('running');
  // Of a release that has no leases. In doubt, it runs.
  if (lease === undefined) return found(socket === 'unknown' ? 'running' : 'dead');
  const holder = holderIn(lease);
  if (!holder) return found('unknown');

  const hostSocket = holder.bootId === self.bootId ? await probeHostSocket(id) : 'missing';
  const isSameHost = isSameKernel(holder, self) || hostSocket !== 'missing';
  if (isSameMount(holder, self, isSameHost)) {
    if (holder.inode !== self.inode) return found('elsewhere');
    if (hostSocket === 'listening' && holder.device === self.device) return found('running');
    if (socket === 'refused') return found('dead');
  }
  return found(hostSocket === 'refused' || hasExited(holder, self) ? 'dead' : 'unknown');
}

/** Watches a lease until it is renewed, which gives false, or has run out or been released. */
export async function staysSilent(directory: string, { id, lease }: Rival): Promise<boolean> {
  const endMs = performance.now() + TAKEOVER_MS;
  for (let isOver = false; !isOver; ) {
    await sleep(WATCH_MS);
    isOver = performance.now() >= endMs;
    const latest = await leaseOf(directory, id);
    if (latest !== lease) return latest === undefined;
  }
  return true;
}

/**
 * Takes a silent rival's lease from it. The file stays under another name until the rival is
 * fenced, so that after a crash the next to come does that again.
 */
export async function revoke(
  directory: string,
  { id, lease }: Rival,
): Promise<'revoked' | 'released' | 'renewed'> {
  const [path, revoked] = [join(directory, leaseNameOf(id)), join(directory, revokedNameOf(id))];
  await rename(path, revoked).catch(ifMissing);
  const latest = await readLease(revoked);
  if (latest === undefined) return 'released';
  if (latest === lease) return 'revoked';
  await rename(revoked, path);
  return 'renewed';
}

export async function removeClaim(directory: string, { id, state }: Rival): Promise<void> {
  // The socket goes last: a lease that a crash left without it would be waited for.
  const links = (await readdir(directory)).filter(
    (name) => name.startsWith('link-') && CLAIM.exec(name)?.[1] === id,
  );
  for (const name of [...links, leaseNameOf(id), revokedNameOf(id), socketNameOf(id)])
    await rm(join(directory, name), { force: true });
  if (state === 'dead') await removeHostSocket(id);
}

async function leaseOf(directory: string, id: string): Promise<string | undefined> {
  const lease = await readLease(join(directory, leaseNameOf(id)));
  return lease ?? readLease(join(directory, revokedNameOf(id)));
}
