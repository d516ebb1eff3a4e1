// The Dockerfile, compose.yaml and the Kubernetes manifest. Each is read by its own tool, and what
// that tool makes of it is run on plain processes.
import { readFile, writeFile } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { temporaryDirectory } from '../../src/platform/files/temporary-directory.ts';
import { formatAddress } from '../../src/platform/sockets/address.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { ROOT } from '../support/processes.ts';
import { scratchDirectory } from '../support/scratch.ts';
import { startHosts } from './deployment/hosts.ts';
import { buildImage } from './deployment/image.ts';
import { run, startApiServer, tool } from './deployment/tools.ts';

const SLOWLY = { interval: 200 };
const MANIFEST = `${ROOT}/deploy/kubernetes.yaml`;

const built = await temporaryDirectory();
let image = {};
beforeAll(async () => {
  image = await buildImage(built.path);
}, 180_000);
afterAll(() => built.close());

/** The variables of a container, with its data moved from the volume to a new directory. */
async function environmentWith(variables, volume) {
  const env = { ...image.env, ...variables };
  expect(env.KEELSON_DATA_DIR.startsWith(`${volume}/`)).toBe(true);
  return { ...env, KEELSON_DATA_DIR: `${await scratchDirectory()}${env.KEELSON_DATA_DIR}` };
}

test('the image alone is a healthy node, with its console', async () => {
  const [host] = await startHosts(['alone']);
  const env = await environmentWith({}, '/data');
  host.start([...image.entrypoint, ...image.cmd], env);
  await expect
    .poll(() => host.start(image.healthcheck, env).exited, SLOWLY)
    .toMatchObject({ code: 0 });
  expect(await statusOf(host, 'http://127.0.0.1:2379/')).toBe(200);
});

test('the health check fails while the port closes connections, as it does until the data is open', async () => {
  const [host] = await startHosts(['starting']);
  const script =
    'net.createServer((socket) => socket.destroy()).listen(2381, () => console.log("bound"))';
  await host.start(['node', '-e', script], image.env).printed('bound');
  expect(await host.start(image.healthcheck, image.env).exited).toMatchObject({ code: 1 });
});

async function statusOf(host, url) {
  const script = 'fetch(process.argv[1]).then(({ status }) => console.log(String(status)))';
  return Number((await host.start(['node', '-e', script, url], image.env).exited).stdout);
}

test('the services of compose.yaml are healthy once they have a quorum, and share their keys', async () => {
  const config = await run(tool('docker-compose'), ['config', '--format=json'], { cwd: ROOT });
  expect(config.stderr).toBe('');
  const { services } = JSON.parse(config.stdout);
  const containers = [];
  for (const host of await startHosts(Object.keys(services))) {
    const { environment, volumes, entrypoint, command } = services[host.name];
    const env = await environmentWith(environment, volumes[0].target);
    containers.push({
      start: () =>
        host.start([...(entrypoint ?? image.entrypoint), ...(command ?? image.cmd)], env),
      exec: (words) => host.start(words, env).exited,
    });
  }
  expect(new Set(Object.values(services).map(({ volumes }) => volumes[0].source)).size).toBe(3);
  const health = async ({ exec }) => (await exec(image.healthcheck)).code;

  const first = containers[0].start();
  await first.printed('"msg":"listening"');
  expect(await health(containers[0])).toBe(1);
  for (const container of containers.slice(1)) container.start();
  await expect.poll(() => Promise.all(containers.map(health)), SLOWLY).toEqual([0, 0, 0]);
  expect(await containers[0].exec(['keelson', 'put', 'a', '1'])).toMatchObject({ code: 0 });
  expect(await first.kill('SIGTERM')).toMatchObject({ code: 0 });
  expect(await containers[2].exec(['keelson', 'get', 'a'])).toMatchObject({ stdout: '1\n' });
});

/** Applies the manifest where the strictest pod security holds. Resolves with the stored StatefulSet. */
async function applyManifest() {
  const kubectl = await startApiServer();
  await kubectl('create', 'namespace', 'shop');
  await kubectl('label', 'namespace', 'shop', 'pod-security.kubernetes.io/warn=restricted');
  const apply = (file) =>
    kubectl('apply', '-n', 'shop', '--validate=strict', '--warnings-as-errors', '-f', file);
  await apply(MANIFEST);
  const stored = await kubectl('get', '-n', 'shop', 'statefulset/keelson', '-o', 'json');

  const misspelt = `${await scratchDirectory()}/misspelt.yaml`;
  await writeFile(
    misspelt,
    (await readFile(MANIFEST, 'utf8')).replace('livenessProbe', 'liveProbe'),
  );
  await expect(apply(misspelt)).rejects.toThrow('unknown field');
  return JSON.parse(stored.stdout);
}

/** Does what a kubelet does with the container's variables and command. */
async function startPod(host, container, fields, more) {
  const variables = {};
  const expand = (text) =>
    text.replace(/\$\$|\$\((\w+)\)/g, (all, name) => (name ? (variables[name] ?? all) : '$'));
  for (const { name, value, valueFrom } of container.env)
    variables[name] = valueFrom ? fields[valueFrom.fieldRef.fieldPath] : expand(value);
  const env = await environmentWith({ ...variables, ...more }, container.volumeMounts[0].mountPath);
  return host.start([...container.command, ...container.args].map(expand), env);
}

async function runPods({ metadata, spec }, family, hasTls) {
  const [container] = spec.template.spec.containers;
  const pods = Array.from({ length: spec.replicas }, (_, at) => `${metadata.name}-${at}`);
  const names = pods.map((pod) => `${pod}.${spec.serviceName}.${metadata.namespace}.svc`);
  const [outside, ...hosts] = await startHosts(['outside', ...names], family);
  const authority = await scratchAuthority();
  const { certFile, keyFile } = await authority.issue({ hosts: names });
  const tls = hasTls && {
    KEELSON_CERT_FILE: certFile,
    KEELSON_KEY_FILE: keyFile,
    KEELSON_CLIENT_CA_FILE: authority.caFile,
    KEELSON_PEER_CERT_FILE: certFile,
    KEELSON_PEER_KEY_FILE: keyFile,
    KEELSON_PEER_CA_FILE: authority.caFile,
  };
  const start = (at) => {
    const fields = {
      'metadata.name': pods[at],
      'metadata.namespace': metadata.namespace,
      'status.podIP': hosts[at].address,
    };
    return startPod(hosts[at], container, fields, tls);
  };
  const probe = (kind, { address }) => {
    const { scheme, port, path } = container[`${kind}Probe`].httpGet;
    const { containerPort } = container.ports.find(({ name }) => name === port);
    return statusOf(
      outside,
      `${scheme}://${formatAddress({ host: address, port: containerPort })}${path}`,
    );
  };

  const first = await start(0);
  await expect.poll(() => probe('startup', hosts[0]), SLOWLY).toBe(200);
  expect([await probe('liveness', hosts[0]), await probe('readiness', hosts[0])]).toEqual([
    200, 503,
  ]);
  await Promise.all([start(1), start(2)]);
  for (const host of hosts) await expect.poll(() => probe('readiness', host), SLOWLY).toBe(200);

  const access = hasTls
    ? ['--tls-ca', authority.caFile, '--tls-cert', certFile, '--tls-key', keyFile]
    : [];
  const keelson = (at, ...words) =>
    outside.start(['keelson', ...words, '--endpoints', `${names[at]}:2379`, ...access], image.env)
      .exited;
  expect(await keelson(0, 'put', 'a', '1')).toMatchObject({ code: 0 });
  expect(await first.kill('SIGTERM')).toMatchObject({ code: 0 });
  expect(await keelson(2, 'get', 'a')).toMatchObject({ stdout: '1\n' });
}

test('an API server accepts the manifest, and its pods pass their probes on IPv4, and on IPv6 with TLS', async () => {
  const statefulSet = await applyManifest();
  await Promise.all([runPods(statefulSet, 4, false), runPods(statefulSet, 6, true)]);
}, 180_000);
