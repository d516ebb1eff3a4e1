// Plain processes in place of containers: each host has a network namespace, on a bridge that leads
// nowhere else, and the names resolve through a private /etc/hosts.
import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { onTestFinished } from 'vitest';
import { launch } from '../../support/processes.ts';
import { scratchDirectory } from '../../support/scratch.ts';
import { run } from './tools.ts';

const ip = (line) => run('ip', line.split(' '));
const WITH_HOSTS = 'mount --bind "$1" /etc/hosts && PATH=$2 && shift 2 && exec "$@"';

/** One host for each name, with an address of that family only. */
export async function startHosts(names, family = 4) {
  const addressOf = (at) => (family === 4 ? `10.77.0.${at + 1}` : `fd77::${at + 1}`);
  const hostsFile = `${await scratchDirectory()}/hosts`;
  const lines = names.map((name, at) => `${addressOf(at)} ${name}\n`);
  await writeFile(hostsFile, `127.0.0.1 localhost\n${lines.join('')}`);
  const addNamespace = async () => {
    const name = `keelson-${randomBytes(4).toString('hex')}`;
    await ip(`netns add ${name}`);
    onTestFinished(async () => void (await ip(`netns delete ${name}`)));
    return name;
  };
  const hub = await addNamespace();
  await ip(`-n ${hub} link add hub up type bridge`);

  const hosts = [];
  for (const [at, name] of names.entries()) {
    const [namespace, address] = [await addNamespace(), addressOf(at)];
    await ip(
      `-n ${hub} link add port${at} up master hub type veth peer name eth0 netns ${namespace}`,
    );
    await ip(`-n ${namespace} address add ${address}/${family === 4 ? 24 : '64 nodad'} dev eth0`);
    for (const link of ['lo', 'eth0']) await ip(`-n ${namespace} link set ${link} up`);
    const enter = ['netns', 'exec', namespace, 'unshare', '--mount', 'sh', '-c', WITH_HOSTS, 'sh'];
    const start = (command, env) =>
      launch('ip', [...enter, hostsFile, env.PATH, ...command], {
        env: { ...env, PATH: process.env.PATH },
      });
    hosts.push({ name, address, start });
  }
  return hosts;
}
