// The tests that need more than Node: strace, bindfs, and a compiled better-sqlite3.
import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.ts';

export default defineConfig({ test: { ...base.test, include: ['test/system/*.system.ts'] } });
