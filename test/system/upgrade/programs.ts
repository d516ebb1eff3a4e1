// What a user runs of one release: its command, and its client.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect } from 'vitest';
import { launch } from '../../support/processes.ts';
import { PATIENCE_MS, until } from './until.ts';

export const PASSWORD = 'correct horse';

const clients = [];

export const commandOf = ({ root }) => join(root, 'dist/cli/main.js');

/** Runs a release's `keelson` to its end. */
export function keelsonOf(release, ...args) {
  const env = { ...process.env, KEELSON_PASSWORD: PASSWORD };
  return launch(process.execPath, [commandOf(release), ...args], { env }).exited;
}

/** What a release's `keelson status` prints, once every node answers it in time. */
export const statusBy = (release, { client }, ...flags) =>
  until(async () => {
    const result = await keelsonOf(release, 'status', '--endpoints', client, ...flags);
    expect(result).toMatchObject({ code: 0, stderr: '' });
    expect(result.stdout).not.toMatch(/offline|unknown/);
    return result.stdout;
  });

/** Its calls and its session outlast any restart, so that none of them has a reason to fail. */
export async function clientOf({ root }, endpoints, options) {
  const { connect } = createRequire(join(root, 'package.json'))('keelson/client');
  const patient = { timeoutMs: PATIENCE_MS, sessionTtlMs: 2 * PATIENCE_MS };
  const client = await connect(endpoints, { ...patient, ...options });
  clients.push(client);
  return client;
}

/** Call it while the nodes still run. A client waits a while for a cluster that cannot end its session. */
export const closeClients = () => Promise.all(clients.splice(0).map((client) => client.close()));

/** A client that talks to this node alone. */
export const clientAt = (release, node) =>
  clientOf(release, [node.client], { followLeader: false });

export async function loggedIn(connecting, user) {
  const client = await connecting;
  await client.login(user, PASSWORD, { namespace: 'public' });
  return client;
}
