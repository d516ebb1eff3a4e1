// X.509 certificates made at test time. Node can sign but cannot issue, so the DER is built here.
import { generateKeyPairSync, randomBytes, sign, X509Certificate } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { scratchDirectory } from './scratch.ts';

const DAY_MS = 86_400_000;

function der(tag, ...parts) {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size =
    length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const hex = (digits) => Buffer.from(digits, 'hex');
const sequence = (...parts) => der(0x30, ...parts);
const objectId = (digits) => der(0x06, hex(digits));
const extension = (id, value) => sequence(objectId(id), der(0x04, value));
const commonName = (name) =>
  sequence(der(0x31, sequence(objectId('550403'), der(0x0c, Buffer.from(name)))));
const utcTime = (atMs) =>
  der(0x17, Buffer.from(`${new Date(atMs).toISOString().replace(/\D/g, '').slice(2, 14)}Z`));

const ECDSA_WITH_SHA256 = sequence(objectId('2a8648ce3d040302'));
const VERSION_3 = der(0xa0, der(0x02, hex('02')));
const IS_AUTHORITY = extension('551d13', sequence(der(0x01, hex('ff'))));

function alternativeNames(hosts) {
  const names = hosts.map((host) =>
    /^[\d.]+$/.test(host)
      ? der(0x87, Buffer.from(host.split('.').map(Number)))
      : der(host.includes('://') ? 0x86 : 0x82, Buffer.from(host)),
  );
  return extension('551d11', sequence(...names));
}

const KEY_TYPES = {
  ec: ['ec', { namedCurve: 'P-256' }],
  rsa: ['rsa', { modulusLength: 2048 }],
  secp256k1: ['ec', { namedCurve: 'secp256k1' }],
};
const USAGES = { server: '2b06010505070301', client: '2b06010505070302' };

function certify(name, extensions, issuer, { days = 1, fromDays = -2, keyType = 'ec' } = {}) {
  const { publicKey, privateKey } = generateKeyPairSync(...KEY_TYPES[keyType]);
  const signer = issuer ?? { name, privateKey };
  const body = sequence(
    VERSION_3,
    der(0x02, hex('01'), randomBytes(8)),
    ECDSA_WITH_SHA256,
    commonName(signer.name),
    sequence(utcTime(Date.now() + fromDays * DAY_MS), utcTime(Date.now() + days * DAY_MS)),
    commonName(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(...extensions)),
  );
  const signature = der(0x03, hex('00'), sign('sha256', body, signer.privateKey));
  const cert = new X509Certificate(sequence(body, ECDSA_WITH_SHA256, signature)).toString();
  return { name, privateKey, cert, key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };
}

/** A new authority. Each certificate comes as PEM and as files, which go when the test ends. */
export const scratchAuthority = (options) => authorityUnder(undefined, options);

async function authorityUnder(parent, options) {
  const directory = await scratchDirectory();
  const save = async (name, text) => {
    await writeFile(join(directory, name), text);
    return join(directory, name);
  };
  const own = certify(
    `authority ${randomBytes(4).toString('hex')}`,
    [IS_AUTHORITY],
    parent,
    options,
  );
  let issued = 0;
  return {
    ca: own.cert,
    caFile: await save('ca.crt', own.cert),
    intermediate: (options) => authorityUnder(own, options),
    async issue({ hosts = ['127.0.0.1', 'localhost'], isExpired, name, usage, ...rest } = {}) {
      const file = `holder-${++issued}`;
      const extensions = [alternativeNames(hosts)];
      if (usage) extensions.push(extension('551d25', sequence(objectId(USAGES[usage]))));
      const life = { days: isExpired ? -1 : 1, ...rest };
      const { cert, key } = certify(name ?? file, extensions, own, life);
      const [certFile, keyFile] = [await save(`${file}.crt`, cert), await save(`${file}.key`, key)];
      return { cert, key, certFile, keyFile };
    },
  };
}
