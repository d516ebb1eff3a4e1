// `npm run etcd:kubernetes` runs these, with the programs that they need on the PATH.
import { defineConfig } from 'vitest/config';
import usual from '../../vitest.config.ts';

export default defineConfig({
  test: {
    ...usual.test,
    include: ['test/kubernetes/*.check.ts'],
    testTimeout: 900_000,
    disableConsoleIntercept: true,
    expect: { requireAssertions: true, poll: { timeout: 120_000, interval: 100 } },
  },
});
