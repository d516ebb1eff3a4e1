import { fstatSync } from 'node:fs';
import { lstat, readFile, rm, rmdir } from 'node:fs/promises';
import type { FileSystem } from '../files/file-system.ts';
import { probe } from '../files/lock/sockets.ts';

/** Removes the socket that a killed process left at `path`. Anything else there stays. */
export async function removeStaleSocket(path: string): Promise<void> {
  const found = await lstat(path).catch(() => undefined);
  if (!found) return;
  if (!found.isSocket()) throw new Error('a file that is not a socket is in the way');
  if (!(await isHeld(path))) await rm(path, { force: true });
}

/** Whether there is a socket that no process of this host listens on. */
export async function isStaleSocket(path: string): Promise<boolean> {
  const found = await lstat(path).catch(() => undefined);
  return found?.isSocket() === true && !(await isHeld(path));
}

/** Whether a process listens there. In doubt, one does. */
export async function isHeld(path: string): Promise<boolean> {
  const state = await probe(path);
  return state !== 'refused' && state !== 'missing';
}

/** Makes a directory for sockets. If it was not there before and ends up empty, `close` removes it. */
export async function socketDirectory(
  files: FileSystem,
  path: string,
): Promise<{ close(): Promise<void> }> {
  const isNew = !(await lstat(path).catch(() => undefined));
  await files.makeDirectory(path);
  return { close: async () => (isNew ? rmdir(path).catch(() => {}) : undefined) };
}

/** Node cannot tell the path of a socket that it did not bind. Linux can. */
export async function pathOfInheritedSocket(descriptor: number): Promise<string | undefined> {
  const table = await readFile('/proc/net/unix', 'utf8').catch(() => '');
  const { ino } = fstatSync(descriptor);
  return new RegExp(`^(?:\\S+ +){6}${ino} (/.*)$`, 'm').exec(table)?.[1];
}
