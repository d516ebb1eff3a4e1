// TLS files as people save them: each works, or is refused with its name and the cause.
import { execFileSync } from 'node:child_process';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { connect } from '../../src/client/connect.ts';
import { shellFor } from '../cli/shell.ts';
import { scratchAuthority } from '../support/certificates.ts';
import { fastForward, useFastForward } from '../support/fast-forward.ts';
import { statusOf } from '../support/http.ts';
import { launch } from '../support/processes.ts';
import { recordingLogger } from '../support/recording-logger.ts';
import { scratchDirectory, startEngine, untilTestEnds } from '../support/scratch.ts';

useFastForward();

async function saved(contents) {
  const directory = await scratchDirectory();
  const paths = {};
  for (const [option, bytes] of Object.entries(contents)) {
    paths[option] = join(directory, option);
    await writeFile(paths[option], bytes);
  }
  return paths;
}

const serving = async (contents, options) =>
  startEngine({
    storage: 'memory',
    listenClient: '127.0.0.1:0',
    ...(await saved(contents)),
    ...options,
  });
const put = async ({ clientAddress }, tls) =>
  untilTestEnds(await connect([clientAddress], { tls, timeoutMs: 30_000 })).put('k', '');
const derOf = (pem) => Buffer.from(pem.replace(/-----.*-----/g, ''), 'base64');
const utf16 = (pem) => Buffer.from(`\ufeff${pem.replaceAll('\n', '\r\n')}`, 'utf16le');

test.each([
  ['with a byte-order mark', (pem) => `\ufeff${pem}`],
  ['with CRLF', (pem) => pem.replaceAll('\n', '\r\n')],
  ['with CR', (pem) => pem.replaceAll('\n', '\r')],
  ['in UTF-16', utf16],
  ['in big-endian UTF-16', (pem) => utf16(pem).swap16()],
  ['in DER', derOf],
  ['with no last newline', (pem) => pem.trim()],
  ['indented, as out of YAML', (pem) => pem.replace(/^/gm, '    ')],
  ['on one line', (pem) => pem.replaceAll('\n', ' ')],
  ['as a JSON string', (pem) => JSON.stringify(pem)],
  ['in base64, as in a Kubernetes secret', (pem) => btoa(pem)],
  ['below a description', (pem) => `0 Bag Attributes\n  friendlyName: café\n${pem}\n\n`],
])('files saved %s serve a node and a client', async (_, save) => {
  const { ca, issue } = await scratchAuthority();
  const [server, client] = [await issue(), await issue()];
  const engine = await serving({
    certFile: save(server.cert),
    keyFile: save(server.key),
    clientCaFile: save(ca),
  });
  const tls = { ca: save(ca), cert: save(client.cert), key: save(client.key) };
  expect(await put(engine, tls)).toEqual({ revision: 2 });
});

test('every authority of a bundle counts, however it was joined, but not one that is commented out', async () => {
  const authorities = await Promise.all([1, 2, 3, 4].map(() => scratchAuthority()));
  const [first, second, third, retired] = authorities;
  const { cert, key } = await first.issue();
  const bundle = [first.ca.trim(), second.ca, utf16(third.ca), retired.ca.replace(/^/gm, '# ')];
  const clientCaFile = Buffer.concat(bundle.map((each) => Buffer.from(each)));
  const { clientAddress } = await serving({ certFile: cert, keyFile: key, clientCaFile });
  const outcomes = authorities.map(async ({ issue }) =>
    statusOf(clientAddress, '/livez', { ca: first.ca, ...(await issue()) }).catch(() => 'refused'),
  );
  expect(await Promise.all(outcomes)).toEqual([200, 200, 200, 'refused']);
});

test('one file may hold the key and the chain, in any order', async () => {
  const root = await scratchAuthority();
  const upper = await root.intermediate();
  const lower = await upper.intermediate();
  const { cert, key } = await lower.issue({ keyType: 'rsa' });
  const oldForm = createPrivateKey(key).export({ type: 'pkcs1', format: 'pem' });
  const all = [upper.ca, oldForm, lower.ca, root.ca, cert].join('');
  expect(await put(await serving({ certFile: all, keyFile: all }), { ca: root.ca })).toEqual({
    revision: 2,
  });
});

test('an intermediate alone is an authority, for what it issued and not for its siblings', async () => {
  const root = await scratchAuthority();
  const [ours, sibling] = [await root.intermediate(), await root.intermediate()];
  const { cert, key } = await ours.issue();
  const engine = await serving({ certFile: cert, keyFile: key, clientCaFile: ours.ca });
  expect(await put(engine, { ca: ours.ca, ...(await ours.issue()) })).toEqual({ revision: 2 });
  const other = await sibling.issue();
  const asOther = { ca: root.ca, key: other.key, cert: other.cert + sibling.ca + root.ca };
  await expect(
    statusOf(engine.clientAddress, '/livez', { ...asOther, rejectUnauthorized: false }),
  ).rejects.toThrow();
  const own = await ours.issue();
  expect(
    await statusOf(engine.clientAddress, '/livez', {
      ...asOther,
      ...own,
      rejectUnauthorized: false,
    }),
  ).toBe(200);
});

test('files that can let nobody in are refused with the file and the cause', async () => {
  const { ca, issue } = await scratchAuthority();
  const { cert, key } = await issue();
  const pair = async (options) => {
    const issued = await issue(options);
    return { certFile: issued.cert, keyFile: issued.key };
  };
  const encrypted = (type, format) =>
    createPrivateKey(key).export({ type, format, cipher: 'aes-128-cbc', passphrase: 'secret' });
  const publicKey = new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'pem' });
  for (const [change, problem] of [
    [
      { keyFile: (await issue({ keyType: 'rsa' })).key },
      /keyFile does not match .*certFile: the key is RSA, and the certificate is for EC/,
    ],
    [{ keyFile: (await issue()).key }, /keyFile does not match .*certFile$/],
    [{ keyFile: encrypted('pkcs8', 'pem') }, /keyFile holds a key that is encrypted/],
    [{ keyFile: encrypted('sec1', 'pem') }, /keyFile holds a key that is encrypted/],
    [{ keyFile: encrypted('pkcs8', 'der') }, /keyFile holds a key that is encrypted/],
    [{ keyFile: publicKey }, /keyFile holds no private key, but .* PUBLIC KEY/],
    [{ certFile: key, keyFile: cert }, /certFile holds no certificate, but .* PRIVATE KEY/],
    [{ certFile: '' }, /certFile is empty/],
    [{ certFile: cert.slice(0, 200) }, /certFile is cut short/],
    [{ certFile: derOf(cert).subarray(0, 200) }, /certFile is cut short/],
    [{ certFile: Buffer.from('3003020103', 'hex') }, /certFile is a PKCS #12 file/],
    [{ certFile: '<html>Not found</html>' }, /certFile is neither PEM nor DER/],
    [{ clientCaFile: ca + ca.replace(/\n.*\n/, '\n') }, /clientCaFile is damaged: certificate 2/],
    [await pair({ usage: 'client' }), /certFile lacks serverAuth/],
    [await pair({ keyType: 'secp256k1' }), /keyFile holds a secp256k1 key/],
  ]) {
    await expect(serving({ certFile: cert, keyFile: key, ...change })).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringMatching(problem),
    });
  }
  const { certFile: peerCertFile, keyFile: peerKeyFile } = await pair({ usage: 'server' });
  await expect(
    serving({ peerCertFile, peerKeyFile, peerCaFile: ca }, { listenPeer: '127.0.0.1:0' }),
  ).rejects.toThrow(/peerCertFile lacks clientAuth/);
});

test('files that time or a renewal may mend start the node, with a warning', async () => {
  const [{ issue }, other] = [await scratchAuthority(), await scratchAuthority()];
  const warningsOf = async (life, peerCaFile) => {
    const [{ cert, key }, logger] = [await issue(life), recordingLogger()];
    const contents = peerCaFile
      ? { peerCertFile: cert, peerKeyFile: key, peerCaFile }
      : { certFile: cert, keyFile: key };
    await serving(contents, { logger, listenPeer: '127.0.0.1:0' });
    return logger.text();
  };
  expect(await warningsOf({})).not.toContain('TLS');
  expect(await warningsOf({ isExpired: true })).toMatch(/certFile expired on/);
  expect(await warningsOf({ fromDays: 1, days: 2 })).toMatch(/certFile is not valid until/);
  expect(await warningsOf({}, other.ca)).toMatch(
    /peerCertFile is from no authority in .*peerCaFile/,
  );
  const lapsed = await scratchAuthority({ days: -1 });
  expect(await warningsOf({}, lapsed.ca)).toMatch(/peerCaFile expired on/);
});

test('a key may come through a pipe, which is not read again when the certificate is', async ({
  skip,
}) => {
  if (process.platform === 'win32') skip('there is no mkfifo');
  const [first, second] = [await scratchAuthority(), await scratchAuthority()];
  const { certFile, keyFile } = await first.issue();
  const [pipe, logger] = [join(await scratchDirectory(), 'pipe'), recordingLogger()];
  execFileSync('mkfifo', [pipe]);
  launch('cp', [keyFile, pipe]);
  await serving({}, { certFile, keyFile: pipe, clientCaFile: first.caFile, logger });
  await writeFile(first.caFile, second.ca);
  await fastForward(expect.poll(logger.text).toContain('reloaded the TLS files'));
});

test('the command takes the same forms, and names a file that it cannot use', async () => {
  const { ca, issue } = await scratchAuthority();
  const { cert, key } = await issue();
  const { clientAddress } = await serving({ certFile: cert, keyFile: key });
  const files = await saved({ windows: utf16(ca), key });
  const run = (file) =>
    shellFor(clientAddress).run(['put', 'k', 'v', '--timeout', '30s', '--tls-ca', file]);
  expect(await run(files.windows)).toMatchObject({ code: 0 });
  expect(await run(files.key)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(`${files.key} holds no certificate`),
  });
});

test.each(['SSL_CERT_FILE', 'SSL_CERT_DIR'])(
  'tls: true trusts the system’s authorities in %s',
  async (variable) => {
    const { caFile, issue } = await scratchAuthority();
    const { cert, key } = await issue();
    const env = { [variable]: variable === 'SSL_CERT_FILE' ? caFile : join(caFile, '..') };
    const { clientAddress } = await serving({ certFile: cert, keyFile: key });
    // Newer releases of Node read them only once, so this takes a process of its own.
    const putting = shellFor(clientAddress).begin('put k v --tls --timeout 30s', { env });
    expect(await putting.exited).toMatchObject({ code: 0 });
  },
);
