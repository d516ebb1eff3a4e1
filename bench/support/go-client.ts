// Load through etcd's own Go client, against any server that speaks its API.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import type { Load, Measurement } from './load.ts';
import type { Testbed } from './testbed.ts';

/** It is used when it lies beside the checkout. */
const CLOSED_LOOP = join(import.meta.dirname, '../../../shared/tools/etcd-load/run');
/** Built from the folder `go`, for all that the closed loop does not do. */
const OWN_PROGRAM = join(import.meta.dirname, '../../node_modules/.cache/bench-go');
const GOPATH = '/usr/share/gocode';
const OPERATIONS = { put: 'put', linearizable: 'get', lease: 'stale', eventual: 'stale' };
/** The closed loop puts every key before its gets, and gives up if that takes over a minute. */
const MAX_KEYS_OF_CLOSED_LOOP = 100_000;
/** For a build or a fill, and for a load beyond its own time. */
const PATIENCE_MS = 300_000;

export const hasGoClient: boolean = existsSync(CLOSED_LOOP);

/** Compiles before anything is measured. The closed loop installs Go and the client if need be. */
export async function buildGoClients(): Promise<void> {
  const run = promisify(execFile);
  await run('bash', [CLOSED_LOOP, '-h'], { timeout: PATIENCE_MS });
  await run('go', ['build', '-o', OWN_PROGRAM, '.'], {
    cwd: join(import.meta.dirname, 'go'),
    env: { ...process.env, GO111MODULE: 'off', GOPATH },
    timeout: PATIENCE_MS,
  });
}

export async function loadFromGo(
  testbed: Testbed,
  endpoints: readonly string[],
  load: Load,
): Promise<Measurement> {
  const run = (task: string): Promise<string> => runOwn(testbed, endpoints, load, task);
  const readsMany = load.operation === 'linearizable' && load.keys > MAX_KEYS_OF_CLOSED_LOOP;
  if (load.operation === 'put' ? load.fills : readsMany) await run('fill');
  const missedEvents = load.watchers ? await watch(testbed, endpoints, load) : undefined;
  const output = await (load.ratePerSec !== undefined
    ? run('paced')
    : readsMany
      ? run('get')
      : runClosedLoop(testbed, endpoints, load));
  const found = JSON.parse(output) as Measurement;
  return { ...found, errors: found.errors + ((await missedEvents?.()) ?? 0) };
}

/** Of the load, only the number of callers and the times count. */
export async function loadAsKubernetes(
  testbed: Testbed,
  endpoints: readonly string[],
  load: Load,
): Promise<Measurement> {
  return JSON.parse(await runOwn(testbed, endpoints, load, 'kubernetes')) as Measurement;
}

function runClosedLoop(
  testbed: Testbed,
  endpoints: readonly string[],
  load: Load,
): Promise<string> {
  const { operation, callers, connections } = load;
  const flags = [
    ...commonFlags(endpoints, load),
    `-op=${OPERATIONS[operation]}`,
    `-clients=${callers}`,
    // This flag counts clients, and each of them connects to every node.
    ...(connections ? [`-conns=${Math.round(connections / endpoints.length)}`] : []),
  ];
  return testbed.outputOf('bash', [CLOSED_LOOP, ...flags], limitMsOf(load));
}

function runOwn(
  testbed: Testbed,
  endpoints: readonly string[],
  load: Load,
  task: string,
): Promise<string> {
  const flags = [
    ...commonFlags(endpoints, load),
    `-callers=${load.callers}`,
    `-rate=${load.ratePerSec ?? 0}`,
  ];
  return testbed.outputOf(OWN_PROGRAM, [...flags, task], limitMsOf(load));
}

/** Opens the watchers. Gives a function for after the load, which counts the events that they missed. */
async function watch(
  testbed: Testbed,
  endpoints: readonly string[],
  load: Load,
): Promise<() => Promise<number>> {
  const flags = [...commonFlags(endpoints, load), `-watchers=${load.watchers}`, 'watch'];
  const { stdin, stdout } = testbed.spawn(OWN_PROGRAM, flags);
  const lines = createInterface(stdout);
  await once(lines, 'line');
  return async () => {
    stdin.write('\n');
    const [line] = await once(lines, 'line');
    return (JSON.parse(line) as Pick<Measurement, 'errors'>).errors;
  };
}

function commonFlags(endpoints: readonly string[], load: Load): string[] {
  return [
    `-endpoints=${endpoints.join(',')}`,
    `-warmup=${load.warmupMs}ms`,
    `-time=${load.measuredMs}ms`,
    `-keys=${load.keys}`,
    `-value=${load.valueBytes}`,
  ];
}

function limitMsOf({ warmupMs, measuredMs }: Load): number {
  return warmupMs + measuredMs + PATIENCE_MS;
}
