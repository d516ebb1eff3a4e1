// Installs the dependencies unless node_modules holds all that the lock file names. It is plain
// JavaScript because it runs before anything that could compile TypeScript is there.
import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

/** @typedef {{ version?: string, bin?: object, optional?: true, devOptional?: true, peer?: true }} Package */

/** @type {(lockFile: string) => Record<string, Package>} */
const packagesIn = (lockFile) => JSON.parse(readFileSync(lockFile, 'utf8')).packages;

/** @type {(path: string, entry: Package) => boolean} */
function isOnDisk(path, { bin = {} }) {
  const commands = `${path.slice(0, path.lastIndexOf('node_modules/'))}node_modules/.bin`;
  const files = [`${path}/package.json`, ...Object.keys(bin).map((name) => `${commands}/${name}`)];
  return files.every((file) => existsSync(file));
}

/** npm writes its record last. But the files can go after that, when another npm undoes its own work. */
function isInstalled() {
  try {
    const recorded = packagesIn('node_modules/.package-lock.json');
    return Object.entries(packagesIn('package-lock.json')).every(([path, entry]) =>
      recorded[path]
        ? recorded[path].version === entry.version && isOnDisk(path, entry)
        : path === '' || entry.optional || entry.devOptional || entry.peer,
    );
  } catch {
    return false;
  }
}

if (!isInstalled()) {
  console.error('Installing dependencies...');
  // Left to itself, an interrupted npm goes on in the background, and removes what the next start installs.
  for (const signal of /** @type {const} */ (['SIGINT', 'SIGTERM', 'SIGHUP'])) {
    process.once(signal, () => {
      npm.kill('SIGKILL');
      process.kill(process.pid, signal);
    });
  }
  const command = 'npm ci --include=dev --ignore-scripts';
  const npm = spawn(process.platform === 'win32' ? command : `exec ${command}`, {
    shell: true,
    stdio: ['ignore', 2, 2],
  });
  npm.on('exit', (code) => {
    process.exitCode = code ?? 1;
  });
}
