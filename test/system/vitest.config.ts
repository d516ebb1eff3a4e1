// The tests that need more than Node: strace, bindfs, and a compiled better-sqlite3.
import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.ts';

// These install packages, for which npm may need the machine's extra certificates.
export default defineConfig({
  test: { ...base.test, env: {}, include: ['test/system/*.system.ts'] },
});
