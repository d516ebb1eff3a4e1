import { randomBytes } from 'node:crypto';
import { rename, rm, symlink } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { ifMissing } from '../error-codes.ts';
import { Lease } from './lease.ts';
import { leaseNameOf, linkNameOf, type Place, socketNameOf } from './rivals.ts';
import { listenAt, openHostSocket } from './sockets.ts';

/** All by which one process shows the others that it wants a directory, or has it. */
export interface Claim {
  readonly id: string;
  readonly lease: Lease;
  revocablePathTo(folder: string): Promise<string>;
  /** Idempotent. */
  withdraw(): Promise<void>;
}

export async function makeClaim({ directory, shortPath, self }: Place): Promise<Claim> {
  const id = randomBytes(6).toString('hex');
  const [socketPath, draft] = [join(directory, socketNameOf(id)), `${socketNameOf(id)}.new`];
  const remove = (path: string): Promise<void> => rm(path, { force: true }).catch(ifMissing);
  const undo: (() => unknown)[] = [];
  const withdraw = async (): Promise<void> => {
    const failures: unknown[] = [];
    for (const step of undo.splice(0).reverse())
      await Promise.resolve(step()).catch((error) => failures.push(error));
    if (failures.length > 0) throw failures[0];
  };
  let links = 0;
  const revocablePathTo = async (folder: string): Promise<string> => {
    const link = join(directory, linkNameOf(id, ++links));
    try {
      await symlink(relative(directory, folder), link, 'dir');
    } catch {
      return folder;
    }
    undo.push(() => remove(link));
    return link;
  };

  try {
    const server =
      process.platform === 'win32' ? undefined : await listenAt(join(shortPath, draft));
    if (server)
      undo.push(
        () => server.close(),
        () => remove(join(directory, draft)),
      );
    // Without a boot id, nothing else tells a restart on this host from a start on another.
    const hostSocket = server && self.bootId !== '' ? undefined : await openHostSocket(id);
    undo.push(() => hostSocket?.close());
    const path = join(directory, leaseNameOf(id));
    const lease = await Lease.place({ path, self, socketPath: server && socketPath });
    undo.push(() => lease.release());
    if (server) {
      // Named last: a rival removes a socket that does not answer it and has no lease.
      await rename(join(directory, draft), socketPath);
      undo.splice(-1, 0, () => remove(socketPath));
    }
    return { id, lease, revocablePathTo, withdraw };
  } catch (error) {
    await withdraw().catch(() => {});
    throw error;
  }
}
