import { scrypt } from 'node:crypto';

/** Gives 32 bytes for a password. The simulator supplies one that takes no real time. */
export type DeriveKey = (password: string, salt: string, cost: number) => Promise<Buffer>;

/** Runs on the thread pool. */
export const systemScrypt: DeriveKey = (password, salt, cost) =>
  new Promise((resolve, reject) => {
    const options = { cost, maxmem: 2048 * cost };
    scrypt(password, salt, 32, options, (error, key) => (error ? reject(error) : resolve(key)));
  });
