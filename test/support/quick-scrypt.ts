import { createHash } from 'node:crypto';
import { beforeAll, vi } from 'vitest';
import * as scrypt from '../../src/platform/scrypt.ts';

const quickScrypt = async (password, salt) =>
  createHash('sha256').update(`${salt} ${password}`).digest();

/** Replaces scrypt for the tests of a file that logs in often, or runs in simulated time. */
export function useQuickScrypt() {
  beforeAll(() => {
    const spy = vi.spyOn(scrypt, 'systemScrypt').mockImplementation(quickScrypt);
    return () => spy.mockRestore();
  });
}
