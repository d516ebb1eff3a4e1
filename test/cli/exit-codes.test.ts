// A supervisor does not restart a node that has exited with 2.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchAuthority } from '../support/certificates.ts';
import { keelson } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';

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
    [2, 'holds no private key', '--cert-file', certFile, '--key-file', certFile],
    [2, 'more than one line', '--root-password-file', certFile],
    [2, 'not a socket', '--listen-metrics', `unix:${empty}`],
  ];
  const node = [
    'serve',
    '--storage',
    'memory',
    '--listen-client',
    '127.0.0.1:0',
    '--listen-peer',
    '127.0.0.1:0',
  ];
  for (const [code, problem, ...flags] of cases)
    expect(await keelson(...node, ...flags)).toMatchObject({
      code,
      stderr: expect.stringContaining(problem),
    });
});
