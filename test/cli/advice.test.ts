// What the command adds to the message of a failure.
import { expect, onTestFinished, test, vi } from 'vitest';
import { KeelsonError } from '../../src/base/errors.ts';
import { Client } from '../../src/client/client.ts';
import { scratchAddress } from '../support/scratch.ts';
import { runHere, startStore } from './shell.ts';

test('endpoints that fail are said to be from KEELSON_ENDPOINTS, if they are', async () => {
  const silent = await scratchAddress();
  const run = (line, endpoints) =>
    runHere(`${line} --timeout 200ms`, { env: { KEELSON_ENDPOINTS: endpoints } });
  const stderr = expect.stringContaining('came from the variable KEELSON_ENDPOINTS');
  expect(await run('locks', silent)).toMatchObject({ code: 5, stderr });
  expect(await run('status', silent)).toMatchObject({ code: 5, stderr });
  expect(await run('locks', '127.0.0.1:99999')).toMatchObject({ code: 2, stderr });

  expect(await run(`locks --endpoints ${silent}`, silent)).toMatchObject({
    code: 5,
    stderr: expect.not.stringContaining('KEELSON_ENDPOINTS'),
  });
  const { engine } = await startStore();
  const { stderr: ofEtcd } = await run(`import --from-etcd ${silent}`, engine.clientAddress);
  expect(ofEtcd).toContain(silent);
  expect(ofEtcd).not.toContain('KEELSON_ENDPOINTS');
});

test('a write with no answer is said to be able to take effect later', async () => {
  const { run } = await startStore();
  const failure = new KeelsonError('OUTCOME_UNKNOWN', 'No answer came');
  const put = vi.spyOn(Client.prototype, 'put').mockRejectedValue(failure);
  onTestFinished(() => put.mockRestore());
  expect(await run('put a 1')).toMatchObject({
    code: 6,
    stderr: expect.stringMatching(/may still take effect.*only if doing it twice is harmless/),
  });
});
