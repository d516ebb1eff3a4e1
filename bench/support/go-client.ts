// Load through etcd's own Go client, against any server that speaks its API.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Load, Measurement } from './load.ts';

const run = promisify(execFile);
/** It is used when it lies beside the checkout. */
const CLOSED_LOOP = join(import.meta.dirname, '../../../shared/tools/etcd-load/run');
/** Our own programs, each in a folder beside this file. */
const PROGRAMS = ['paced', 'kubernetes'] as const;
const GOPATH = '/usr/share/gocode';
const OPERATIONS = { put: 'put', linearizable: 'get', lease: 'stale', eventual: 'stale' };

export const hasGoClient: boolean = existsSync(CLOSED_LOOP);

/** Compiles before anything is measured. The first program installs Go and the client if need be. */
export async function buildGoClients(): Promise<void> {
  await run('bash', [CLOSED_LOOP, '-h']);
  for (const name of PROGRAMS) {
    await run('go', ['build', '-o', pathOf(name), '.'], {
      cwd: join(import.meta.dirname, name),
      env: { ...process.env, GO111MODULE: 'off', GOPATH },
    });
  }
}

function pathOf(name: (typeof PROGRAMS)[number]): string {
  return join(import.meta.dirname, '../../node_modules/.cache', name);
}

/** Of the load, only the number of callers and the times count. */
export async function loadAsKubernetes(
  endpoints: readonly string[],
  load: Load,
): Promise<Measurement> {
  const flags = [...commonFlags(endpoints, load), `-callers=${load.callers}`];
  const { stdout } = await run(pathOf('kubernetes'), flags, { maxBuffer: 2 ** 26 });
  return JSON.parse(stdout) as Measurement;
}

function commonFlags(endpoints: readonly string[], { warmupMs, measuredMs }: Load): string[] {
  return [`-endpoints=${endpoints.join(',')}`, `-warmup=${warmupMs}ms`, `-time=${measuredMs}ms`];
}

export async function loadFromGo(endpoints: readonly string[], load: Load): Promise<Measurement> {
  const flags = [
    ...commonFlags(endpoints, load),
    `-keys=${load.keys}`,
    `-value=${load.valueBytes}`,
  ];
  const { stdout } = await (load.ratePerSec === undefined
    ? run('bash', [
        CLOSED_LOOP,
        ...flags,
        `-op=${OPERATIONS[load.operation]}`,
        `-clients=${load.callers}`,
        ...(load.connections ? [`-conns=${load.connections}`] : []),
      ])
    : run(pathOf('paced'), [...flags, `-rate=${load.ratePerSec}`], { maxBuffer: 2 ** 26 }));
  return JSON.parse(stdout) as Measurement;
}
