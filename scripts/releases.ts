// The earlier releases, built from the repository's history, for checks that run them beside this one.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CLUSTER_VERSION } from '../src/protocol/versions.ts';

const ROOT = join(import.meta.dirname, '..');

interface Release {
  readonly name: string;
  /** The newest version of a cluster that it can run. */
  readonly clusterVersion: number;
}

interface PastRelease extends Release {
  readonly commit: string;
}

export interface BuiltRelease extends Release {
  /** The folder of its package. */
  readonly root: string;
}

/** Every release so far, the newest first. */
export const RELEASED: readonly [PastRelease, ...PastRelease[]] = [
  { name: '0.1.0', commit: '80b50ad05a80af8501ab3b066e65678cb4b9ba78', clusterVersion: 1 },
];

/** The working tree, as `npm run build` has left it. */
export const CURRENT: BuiltRelease = {
  name: JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8')).version,
  clusterVersion: CLUSTER_VERSION,
  root: ROOT,
};

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'keelson/releases');
const NO_EXTRA_REQUESTS = { npm_config_audit: 'false', npm_config_update_notifier: 'false' };

/** Builds a release, unless the cache has it. */
export async function built(
  release: PastRelease,
  { repository = ROOT, cache = CACHE }: { repository?: string; cache?: string } = {},
): Promise<BuiltRelease> {
  const commit = await fullCommit(release, repository);
  const root = join(cache, commit);
  if (existsSync(root)) return { ...release, root };

  // Only a whole build gets the name, so one that was cut short is never used.
  await mkdir(cache, { recursive: true });
  const draft = await mkdtemp(`${root}.unfinished-`);
  try {
    await run(repository, 'git', 'archive', '--output', join(draft, 'source.tar'), commit);
    await run(draft, 'tar', '-xf', 'source.tar');
    await rm(join(draft, 'source.tar'));
    await run(draft, 'npm', 'ci', '--include=dev', '--ignore-scripts', '--prefer-offline');
    await run(draft, 'npm', 'run', 'build');
    await run(draft, 'npm', 'prune', '--omit=dev', '--ignore-scripts');
    await rename(draft, root).catch((error) => {
      // Another run may have finished first.
      if (!existsSync(root)) throw error;
    });
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return { ...release, root };
}

async function fullCommit({ name, commit }: PastRelease, repository: string): Promise<string> {
  try {
    return await run(repository, 'git', 'rev-parse', '--verify', `${commit}^{commit}`);
  } catch (cause) {
    const problem = `Release ${name} is built from commit ${commit}, which git cannot find in ${repository}`;
    throw new Error(`${problem}. In a shallow clone, run \`git fetch --unshallow\``, { cause });
  }
}

async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  // The test runner's NODE_ENV would get into the build.
  const env = { ...process.env, NODE_ENV: undefined, ...NO_EXTRA_REQUESTS };
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}${error.stdout ?? ''}`);
  });
  return stdout.trim();
}
