import type { KeyObject, X509Certificate } from 'node:crypto';
import { KeelsonError } from '../../../base/errors.ts';
import { certificatesIn, keysIn, toPem, Unusable } from './encodings.ts';

export type Part = 'ca' | 'cert' | 'key';
export type Parts<Value> = { readonly [Name in Part]?: Value | undefined };

/** A certificate, its key and its authorities, checked and in the form that OpenSSL takes. */
export interface Credentials {
  readonly pem: Parts<string>;
  /** The certificate, and then each issuer that came with it. */
  readonly chain: readonly X509Certificate[];
  readonly authorities: readonly X509Certificate[];
}

const TLS_KEYS = ['rsa', 'rsa-pss', 'ed25519', 'ed448', 'prime256v1', 'secp384r1', 'secp521r1'];
const MIN_RSA_BITS = 1024;
/** OpenSSL's trust settings, which follow a certificate: trusted for TLS servers and clients. */
const TRUSTED_FOR_TLS = Buffer.from('3016301406082b0601050507030106082b06010505070302', 'hex');

/** `names` say where each part came from, for the errors. */
export function readCredentials(
  contents: Parts<string | Buffer>,
  names: Parts<string>,
): Credentials {
  const read = <Value>(part: Part, parse: (given: string | Buffer) => Value[]): Value[] => {
    const given = contents[part];
    if (given === undefined) return [];
    if (typeof given !== 'string' && !ArrayBuffer.isView(given))
      throw unusable(`${names[part]} must be a string or a Buffer`);
    try {
      return parse(given);
    } catch (error) {
      throw error instanceof Unusable ? unusable(`${names[part]} ${error.message}`) : error;
    }
  };
  const { ca, cert, key } = contents;
  if ((cert === undefined) !== (key === undefined))
    throw unusable(
      `${names[cert === undefined ? 'key' : 'cert']} is given alone, but a certificate and its key go together`,
    );
  const authorities = read('ca', certificatesIn);
  const anchors = authorities.map(({ label, der, x509 }) => {
    if (label === 'TRUSTED CERTIFICATE') return toPem({ label, der });
    if (x509.subject === x509.issuer) return x509.toString();
    // OpenSSL ends a chain only at a root, or at a certificate that is marked as trusted. Node's
    // allowPartialTrustChain would do as well, but its TLS server does not pass that on.
    return toPem({ label: 'TRUSTED CERTIFICATE', der: Buffer.concat([x509.raw, TRUSTED_FOR_TLS]) });
  });
  const own = read('cert', certificatesIn).map(({ x509 }) => x509);
  const pair = cert === undefined ? undefined : findPair(own, read('key', keysIn), names);
  const chain = pair ? chainFrom(pair.leaf, own) : [];
  // The rest may be cross-signed issuers, which some clients need.
  const sent = [...chain, ...own.filter((each) => each.ca && !chain.includes(each))];
  const pem = {
    ca: ca === undefined ? undefined : anchors.join(''),
    cert: pair && [...new Set(sent.map(String))].join(''),
    key: pair?.key.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
  return { pem, chain, authorities: authorities.map(({ x509 }) => x509) };
}

export function unusable(problem: string, cause?: unknown): KeelsonError {
  return new KeelsonError('INVALID_CONFIG', `Cannot use TLS: ${problem}`, { cause });
}

export function expiryMsOf({ validTo }: X509Certificate): number {
  return Date.parse(validTo);
}

export function isIssuedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  return certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
}

/** The certificate may be anywhere in its file. If it is there with its renewal, the later one counts. */
function findPair(
  certificates: readonly X509Certificate[],
  keys: readonly KeyObject[],
  names: Parts<string>,
): { leaf: X509Certificate; key: KeyObject } {
  const [pair] = certificates
    .flatMap((leaf) =>
      keys.filter((key) => leaf.checkPrivateKey(key)).map((key) => ({ leaf, key })),
    )
    .sort((a, b) => expiryMsOf(b.leaf) - expiryMsOf(a.leaf));
  if (!pair) {
    const [given, wanted] = [keys[0], certificates[0]?.publicKey].map((key) =>
      key?.asymmetricKeyType?.toUpperCase(),
    );
    const types =
      given === wanted ? '' : `: the key is ${given}, and the certificate is for ${wanted}`;
    throw unusable(
      `the key in ${names.key} does not match the certificate in ${names.cert}${types}`,
    );
  }
  const { namedCurve, modulusLength = MIN_RSA_BITS } = pair.key.asymmetricKeyDetails ?? {};
  const type = namedCurve ?? pair.key.asymmetricKeyType ?? 'unknown';
  if (!TLS_KEYS.includes(type))
    throw unusable(
      `${names.key} holds a ${type} key, which TLS does not use; take RSA, P-256 or Ed25519`,
    );
  if (modulusLength < MIN_RSA_BITS)
    throw unusable(`${names.key} holds a key of ${modulusLength} bits, which is too weak`);
  return pair;
}

function chainFrom(leaf: X509Certificate, all: readonly X509Certificate[]): X509Certificate[] {
  const chain = [leaf];
  const latestFirst = all.toSorted((a, b) => expiryMsOf(b) - expiryMsOf(a));
  for (const last of chain) {
    if (last.subject === last.issuer && isIssuedBy(last, last)) break;
    const issuer = latestFirst.find((each) => !chain.includes(each) && isIssuedBy(last, each));
    if (issuer) chain.push(issuer);
  }
  return chain;
}
