import { KeelsonError } from '../../base/errors.ts';
import { silentLogger } from '../logger.ts';
import { randomInteger, systemRandom } from '../random.ts';
import { type Listener, listen } from './listener.ts';

// Below the ports that systems hand to outgoing connections, which could take one at any moment.
const FIRST_PORT = 10_000;
const PORT_COUNT = 11_000;
const MAX_TRIES = 100;

export interface ReservedAddress {
  readonly address: string;
  close(): Promise<void>;
}

/**
 * Finds a free loopback address for a listener whose address must be known before it binds. A twin
 * port is held meanwhile, so that no other caller is given the same one, even in another process,
 * and even while its owner is down between two starts.
 */
export async function reserveAddress(): Promise<ReservedAddress> {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const port = FIRST_PORT + randomInteger(systemRandom, 0, PORT_COUNT - 1);
    const address = `127.0.0.1:${port}`;
    const twin = await tryListen(`127.0.0.1:${port + PORT_COUNT}`);
    if (twin && (await isFree(address))) return { address, close: () => twin.close() };
    await twin?.close();
  }
  throw new KeelsonError('ADDRESS_IN_USE', `Found no free port on 127.0.0.1 in ${MAX_TRIES} tries`);
}

export async function isFree(address: string): Promise<boolean> {
  const listener = await tryListen(address);
  await listener?.close();
  return listener !== undefined;
}

function tryListen(address: string): Promise<Listener | undefined> {
  return listen(address, silentLogger).catch(() => undefined);
}
