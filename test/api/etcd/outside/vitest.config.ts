// Checks that need programs from Debian. `npm test` leaves them out.
import { defineConfig } from 'vitest/config';
import usual from '../../../../vitest.config.ts';

export default defineConfig({
  test: { ...usual.test, include: ['test/api/etcd/outside/*.check.ts'] },
});
