// Runs a real kube-apiserver on three nodes. It installs the programs that are missing, and test/kubernetes has the checks.
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { parseArgs } from 'node:util';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'keelson');
const PROGRAMS = ['kube-apiserver', 'etcd', 'etcdctl'];
const PACKAGES = ['kubernetes-server=1.34', 'etcd'];

const has = (folders: readonly string[], program: string): boolean =>
  folders.some((folder) => existsSync(join(folder, program)));

/** The PATH, and after it a folder with what that lacks. */
function foldersWithPrograms(): string[] {
  const path = (process.env.PATH ?? '').split(delimiter);
  if (PROGRAMS.every((program) => has(path, program))) return path;
  const own = join(CACHE, 'kubernetes');
  // .ci/install-deploy-tools installs the same packages.
  const installed = [join(CACHE, 'deploy-tools'), own].find((each) => has([each], 'installed'));
  if (installed) return [...path, join(installed, 'bin')];

  const conda = ['micromamba', 'mamba', 'conda'].find((program) => has(path, program));
  if (!conda)
    throw new Error(`Put ${PROGRAMS.join(', ')} on the PATH, or micromamba to install them`);
  rmSync(own, { recursive: true, force: true });
  const flags = ['--yes', '--quiet', '--prefix', own, '--override-channels'];
  const words = ['create', ...flags, '--channel', 'conda-forge', ...PACKAGES];
  if (spawnSync(conda, words, { stdio: 'inherit' }).status !== 0)
    throw new Error(`${conda} could not install ${PACKAGES.join(' and ')}`);
  // Written last, so that an install that was cut short is done again.
  writeFileSync(join(own, 'installed'), `${PACKAGES.join(' ')}\n`);
  return [...path, join(own, 'bin')];
}

const { values } = parseArgs({ options: { short: { type: 'boolean', default: false } } });
const config = join(import.meta.dirname, '../../test/kubernetes/vitest.config.ts');
const form = values.short ? 'short' : 'full';
const { status } = spawnSync('npx', ['vitest', 'run', '--config', config, '-t', `^${form} form`], {
  stdio: 'inherit',
  env: { ...process.env, PATH: foldersWithPrograms().join(delimiter) },
});
process.exitCode = status ?? 1;
