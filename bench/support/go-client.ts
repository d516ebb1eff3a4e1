// Load through etcd's own Go client, against any server that speaks its API.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Load, Measurement } from './load.ts';

const run = promisify(execFile);
/** It is used when it lies beside the checkout. */
const CLOSED_LOOP = join(import.meta.dirname, '../../../shared/tools/etcd-load/run');
const OPEN_LOOP = join(import.meta.dirname, '../../node_modules/.cache/paced');
const GOPATH = '/usr/share/gocode';
const OPERATIONS = { put: 'put', linearizable: 'get', lease: 'stale', eventual: 'stale' };

export const hasGoClient: boolean = existsSync(CLOSED_LOOP);

/** Compiles before anything is measured. The first program installs Go and the client if need be. */
export async function buildGoClients(): Promise<void> {
  await run('bash', [CLOSED_LOOP, '-h']);
  await run('go', ['build', '-o', OPEN_LOOP, '.'], {
    cwd: join(import.meta.dirname, 'paced'),
    env: { ...process.env, GO111MODULE: 'off', GOPATH },
  });
}

export async function loadFromGo(endpoints: readonly string[], load: Load): Promise<Measurement> {
  const flags = [
    `-endpoints=${endpoints.join(',')}`,
    `-keys=${load.keys}`,
    `-value=${load.valueBytes}`,
    `-warmup=${load.warmupMs}ms`,
    `-time=${load.measuredMs}ms`,
  ];
  const { stdout } = await (load.ratePerSec === undefined
    ? run('bash', [
        CLOSED_LOOP,
        ...flags,
        `-op=${OPERATIONS[load.operation]}`,
        `-clients=${load.callers}`,
        ...(load.connections ? [`-conns=${load.connections}`] : []),
      ])
    : run(OPEN_LOOP, [...flags, `-rate=${load.ratePerSec}`], { maxBuffer: 2 ** 26 }));
  return JSON.parse(stdout) as Measurement;
}
