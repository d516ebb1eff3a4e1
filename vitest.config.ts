import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { movedModules } from './test/formats/moved-modules.ts';

// The processes that tests start would take a developer's own settings from these.
for (const name of Object.keys(process.env))
  if (name.startsWith('KEELSON_')) delete process.env[name];

export default defineConfig({
  plugins: [movedModules],
  test: {
    include: ['test/**/*.test.ts'],
    // Tests wait for about a third of their time, so there are more workers than cores.
    maxWorkers: availableParallelism() + 1,
    // Files share a process, so the source is loaded and compiled once. So a test must undo whatever
    // it changes, and cannot use `vi.mock`: `vi.spyOn` works on a module's exports.
    isolate: false,
    // A process that has this variable loads all of Node's certificates as it starts.
    env: { NODE_EXTRA_CA_CERTS: '' },
    // These only end a test that hangs. No test asserts on how long something takes.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 10 } },
  },
});
