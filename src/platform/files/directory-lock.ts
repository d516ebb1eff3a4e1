import { createHash, randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { open, readdir, realpath, rename, rm } from 'node:fs/promises';
import { createServer, type Server } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeelsonError } from '../../base/errors.ts';
import { isHeld } from '../sockets/unix-socket.ts';
import type { DirectoryLock } from './file-system.ts';

const LOCK_NAME = /^lock-[\da-f]{12}$/;
/** Two that start together can each see the other and both give way, so they try again. */
const ATTEMPTS = 3;

/**
 * The lock is a listening socket in the directory. The kernel closes it with its process, however
 * that ends, and no process id is involved. Each contender puts its own socket in place and then
 * looks for others, so of any two, the later one sees the earlier.
 */
export async function lockDirectory(path: string): Promise<DirectoryLock> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const lock = await (process.platform === 'win32' ? takePipe(path) : contend(resolve(path)));
    if (lock) return lock;
    await sleep(randomInt(1, 20));
  }
  throw new KeelsonError('DIRECTORY_IN_USE', `${path} is in use by another running node`);
}

async function contend(directory: string): Promise<DirectoryLock | undefined> {
  const handle = await open(directory, 'r');
  // The path of a socket is limited to about 100 bytes. This one is short for any directory.
  const shortPath = process.platform === 'linux' ? `/proc/self/fd/${handle.fd}` : directory;
  const own = `lock-${randomBytes(6).toString('hex')}`;
  let server: Server | undefined;
  const release = async (): Promise<void> => {
    server?.close();
    await rm(join(directory, own), { force: true });
    await handle.close();
  };

  try {
    // Named only once it listens, or a rival would take it for a dead one and remove it.
    server = await hold(join(shortPath, `${own}.new`));
    await rename(join(directory, `${own}.new`), join(directory, own));
    for (const name of await readdir(directory)) {
      if (name === own || !LOCK_NAME.test(name)) continue;
      if (await isHeld(join(shortPath, name))) return await release().then(() => undefined);
      await rm(join(directory, name), { force: true });
    }
    return { release };
  } catch (error) {
    await release();
    throw error;
  }
}

/** Windows lets one process at a time own a pipe of a given name. */
async function takePipe(directory: string): Promise<DirectoryLock | undefined> {
  const name = createHash('sha256')
    .update(await realpath(directory))
    .digest('hex');
  const server = await hold(`\\\\.\\pipe\\keelson-${name}`).catch(() => undefined);
  return server && { release: async () => void server.close() };
}

async function hold(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  await once(server.listen({ path, exclusive: true }), 'listening');
  return server.on('error', () => {});
}
