import { createHash } from 'node:crypto';

/** Stands in for scrypt where a test logs in often, or in simulated time. */
export const systemScrypt = async (password, salt) =>
  createHash('sha256').update(`${salt} ${password}`).digest();
