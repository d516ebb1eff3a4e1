// A supervisor does not restart a node that has exited with 2.

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { RestartError } from '../../src/base/transient-error.ts';
import * as collector from '../../src/cli/collector.ts';
import { Engine } from '../../src/engine/engine.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { runHere } from './shell.ts';

/** Runs a `serve` that is to fail at its start. */
function serve(flags, options) {
  // It would change the flags of V8 for the tests that follow.
  const tuning = vi.spyOn(collector, 'tuneCollector').mockImplementation(() => {});
  onTestFinished(() => tuning.mockRestore());
  const ports = ['--listen-client=127.0.0.1:0', '--listen-peer=127.0.0.1:0'];
  return runHere(['serve', '--storage=memory', ...ports, ...flags], options);
}

test('a node exits with 1 when something is not there yet, and with 2 when a setting is wrong', async () => {
  const { certFile } = await (await scratchAuthority()).issue();
  const directory = await scratchDirectory();
  const [absent, empty] = [join(directory, 'absent'), join(directory, 'empty')];
  await writeFile(empty, '');
  const cases = [
    [1, 'cannot be read', '--cert-file', certFile, '--key-file', absent, '--thread', 'worker'],
    [1, 'is empty', '--cert-file', certFile, '--key-file', empty],
    [1, 'Cannot read', '--gossip-key-file', absent],
    [1, 'as rootPasswordFile', '--root-password-file', absent],
    [1, 'it is empty', '--root-password-file', empty],
    [1, 'directory is missing', '--listen-metrics', `unix:${absent}/socket`],
    [2, '--members', '--members', '1'],
    [2, 'holds no private key', '--cert-file', certFile, '--key-file', certFile],
    [2, 'more than one line', '--root-password-file', certFile],
    [2, 'not a socket', '--listen-metrics', `unix:${empty}`],
  ];
  for (const [code, problem, ...flags] of cases)
    expect(await serve(flags)).toMatchObject({
      code,
      stderr: expect.stringContaining(problem),
    });
});

test.each([
  ['with the settings that it read from standard input', '--config=-', 3],
  ['only by its supervisor if it has closed an inherited socket', '--listen-metrics=fd:999', 1],
])('a node that asks for it is started again %s', async (_, flag, starts) => {
  const start = vi
    .spyOn(Engine, 'start')
    .mockRejectedValue(new RestartError('CLUSTER_MISMATCH', 'Start this node again'));
  onTestFinished(() => start.mockRestore());
  expect(await serve([flag], { input: 'maxWatchers = 7' })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Start this node again'),
  });
  expect(start).toHaveBeenCalledTimes(starts);
});

test('a node that learns of its removal before it has started exits with 0', async () => {
  const removal = new KeelsonError('REMOVED', 'Node 1 has been removed from its cluster');
  const start = vi.spyOn(Engine, 'start').mockRejectedValue(removal);
  onTestFinished(() => start.mockRestore());
  expect(await serve([])).toMatchObject({ code: 0 });
});
