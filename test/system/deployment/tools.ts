import { execFile } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'vitest';
import { launch } from '../../support/processes.ts';
import { scratchAddress, scratchDirectory } from '../../support/scratch.ts';

const CACHE = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');

/** Rejects if the program fails. */
export const run = promisify(execFile);

export function tool(name) {
  const path = join(CACHE, 'keelson/deploy-tools/bin', name);
  if (!existsSync(path)) throw new Error(`There is no ${path}; run .ci/install-deploy-tools`);
  return path;
}

/** A real API server on loopback, until the test ends. Resolves with a `kubectl` for it. */
export async function startApiServer() {
  const directory = await scratchDirectory();
  const [store, peer, api] = [
    await scratchAddress(),
    await scratchAddress(),
    await scratchAddress(),
  ];
  const token = randomUUID();
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  await writeFile(`${directory}/accounts.key`, privateKey.export({ type: 'sec1', format: 'pem' }));
  await writeFile(`${directory}/tokens.csv`, `${token},admin,admin,system:masters\n`);
  const place = { cwd: directory, env: { HOME: directory } };
  const flags = (values) => Object.entries(values).map(([name, value]) => `--${name}=${value}`);
  launch(
    tool('etcd'),
    flags({
      'listen-client-urls': `http://${store}`,
      'advertise-client-urls': `http://${store}`,
      'listen-peer-urls': `http://${peer}`,
    }),
    place,
  );
  launch(
    tool('kube-apiserver'),
    flags({
      'etcd-servers': `http://${store}`,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'secure-port': api.split(':')[1],
      'endpoint-reconciler-type': 'none',
      'cert-dir': directory,
      'token-auth-file': 'tokens.csv',
      'service-account-issuer': 'test',
      'service-account-key-file': 'accounts.key',
      'service-account-signing-key-file': 'accounts.key',
      'service-cluster-ip-range': '10.96.0.0/24',
    }),
    place,
  );
  const access = flags({
    server: `https://${api}`,
    token,
    'certificate-authority': 'apiserver.crt',
  });
  const kubectl = (...args) => run(tool('kubectl'), [...access, ...args], place);
  await expect
    .poll(() => kubectl('get', '--raw=/readyz'), { interval: 500, timeout: 90_000 })
    .toMatchObject({ stdout: 'ok' });
  return kubectl;
}
