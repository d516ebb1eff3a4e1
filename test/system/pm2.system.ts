// examples/web and the guide to pm2 under the real pm2, each with a daemon of its own.
import { execFile } from 'node:child_process';
import { readFile, symlink } from 'node:fs/promises';
import { request } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { ownerOf, ROOT } from '../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../support/scratch.ts';
import { walkThrough } from './walkthrough.ts';

const EXAMPLE = join(ROOT, 'examples/web');
const CALLERS = 4;
const MAX_VISITS = 200_000;

/** A daemon that ends with the test, and the variables that lead a command to it. */
async function ownPm2(variables) {
  const env = {
    ...process.env,
    ...variables,
    PM2_HOME: await scratchDirectory(),
    // With these three, it calls no server of its makers.
    PM2_DISCRETE_MODE: 'true',
    PM2_NO_INTERACTION: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
  };
  const pm2 = async (...args) => {
    const command = [join(EXAMPLE, 'node_modules/pm2/bin/pm2'), ...args];
    const { stdout } = await promisify(execFile)(process.execPath, command, { cwd: EXAMPLE, env });
    return stdout;
  };
  onTestFinished(() => pm2('kill'));
  return { pm2, env, workers: async () => JSON.parse(await pm2('jlist')) };
}

async function expectNoErrorLogged(workers) {
  for (const { pm2_env } of workers)
    expect(await readFile(pm2_env.pm_err_log_path, 'utf8')).toBe('');
}

async function startExample() {
  const [dataDir, address] = [await scratchDirectory(), await scratchAddress()];
  const variables = { DATA_DIR: dataDir, PORT: address.split(':')[1], NIGHT_MS: '1000' };
  const { pm2, workers } = await ownPm2(variables);
  await pm2('start', 'ecosystem.config.cjs');
  // Each on a connection of its own, so that they go round the workers.
  const call = (path, method = 'GET', body = undefined) =>
    new Promise((resolve, reject) => {
      const options = { method, agent: false, signal: AbortSignal.timeout(20_000) };
      request(`http://${address}${path}`, options, (response) =>
        json(response).then(
          (fields) => resolve({ status: response.statusCode, ...fields }),
          reject,
        ),
      )
        .on('error', reject)
        .end(body);
    });
  return { pm2, call, workers, dataDir };
}

/** Visits until `stop`. A request that was inside a killed worker gets no answer, and may have counted. */
function load(call) {
  const [answers, lost] = [[], []];
  let isOver = false;
  const loops = Array.from({ length: CALLERS }, async () => {
    while (!isOver && answers.length + lost.length < MAX_VISITS)
      await call('/').then(
        (answer) => answers.push(answer),
        (error) => lost.push(error.code),
      );
  });
  const stop = () => {
    isOver = true;
    return Promise.all(loops);
  };
  onTestFinished(stop);
  const goesOn = () => expect.poll(() => answers.length).toBeGreaterThan(answers.length + 100);
  return { answers, lost, goesOn, stop };
}

test('the web example keeps every count through a reload and a kill -9 of the owner', async () => {
  const { pm2, call, workers, dataDir } = await startExample();
  const eachWorker = async (isSo) => {
    const seen = new Set();
    await expect
      .poll(async () => {
        const answer = await call('/');
        return isSo(answer) ? seen.add(answer.worker).size : 0;
      })
      .toBe(4);
  };
  await call('/settings/perMinute', 'PUT', '100000000');
  await call('/settings/greeting', 'PUT', 'Ahoy');
  await eachWorker(({ greeting }) => greeting === 'Ahoy');
  const before = await call('/stats');

  const visits = load(call);
  const firstPids = (await workers()).map(({ pid }) => pid);
  await pm2('reload', 'ecosystem.config.cjs');
  await visits.goesOn();
  const reloaded = await workers();
  expect(reloaded.filter(({ pid }) => firstPids.includes(pid))).toEqual([]);
  expect(reloaded.map(({ pm2_env }) => pm2_env.restart_time)).toEqual([1, 1, 1, 1]);
  expect(visits.lost).toEqual([]);

  const owner = await ownerOf(dataDir);
  expect(reloaded.map(({ pid }) => pid)).toContain(owner);
  process.kill(owner, 'SIGKILL');
  const killedAt = new Date().toISOString();
  await visits.goesOn();
  await expect
    .poll(
      async () =>
        Object.keys((await call('/stats').catch(() => before)).reports).at(-1) >
        `reports/${killedAt}`,
    )
    .toBe(true);
  await visits.stop();

  const { answers, lost } = visits;
  expect(answers.filter(({ status }) => status !== 200)).toEqual([]);
  expect(new Set(answers.map(({ visits }) => visits)).size).toBe(answers.length);
  expect(lost.length).toBeLessThanOrEqual(2 * CALLERS);
  const counted = (await call('/stats')).visits - before.visits;
  expect(counted).toBeGreaterThanOrEqual(answers.length);
  expect(counted).toBeLessThanOrEqual(answers.length + lost.length);

  await call('/settings/perMinute', 'PUT', '0');
  await expect.poll(async () => (await call('/')).status).toBe(429);
  await expectNoErrorLogged(await workers());
}, 180_000);

test('the guide to pm2 works as it is written', async () => {
  const [project, dataDir] = [await scratchDirectory(), await scratchDirectory()];
  const [, port] = (await scratchAddress()).split(':');
  await symlink(join(EXAMPLE, 'node_modules'), join(project, 'node_modules'));
  const { env, workers } = await ownPm2();
  const adapt = (page) => page.replace(/\b3000\b/g, port).replace('/var/lib/web', dataDir);
  await walkThrough('docs/guides/pm2.md', project, undefined, { adapt, env });

  const reloaded = await workers();
  expect(reloaded.map(({ pm2_env }) => [pm2_env.status, pm2_env.restart_time])).toEqual(
    Array(2).fill(['online', 1]),
  );
  expect(reloaded.map(({ pid }) => pid)).toContain(await ownerOf(dataDir));
  await expectNoErrorLogged(reloaded);
  // A worker that does not end by itself is killed after kill_timeout.
  expect(await readFile(join(env.PM2_HOME, 'pm2.log'), 'utf8')).not.toContain('SIGKILL');
}, 180_000);
