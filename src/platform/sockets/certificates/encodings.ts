// Certificates and keys as people save them. OpenSSL passes over what it cannot read, and a node
// would then start and let nobody in, so each is read here first.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';

/** Its message completes a sentence that begins with the name of the file. */
export class Unusable extends Error {}

export interface Block {
  readonly label: string;
  readonly der: Buffer;
}

const BEGINNING = /-----BEGIN /g;
const BLOCK = /-----BEGIN ([A-Z\d ]+)-----((?:(?!-----).)*)-----END \1-----/gs;
const BASE64 = /^[A-Za-z\d+/]+={0,2}$/;
const SEQUENCE = 0x30;
/** The version of a PKCS #12 file, and the identifier that begins a PKCS #7 one. */
const CONTAINERS = [
  ['020103', 'is a PKCS #12 file; convert it with: openssl pkcs12 -nodes'],
  ['06092a864886f70d0107', 'is a PKCS #7 file; convert it with: openssl pkcs7 -print_certs'],
] as const;
const ENCRYPTED = 'holds a key that is encrypted with a password; remove that with: openssl pkey';

export function certificatesIn(contents: string | Buffer): (Block & { x509: X509Certificate })[] {
  const all = blocksIn(contents);
  const blocks = all.filter(({ label }) => /^(?:(?:X509 |TRUSTED )?CERTIFICATE|DER)$/.test(label));
  if (blocks.length === 0) throw new Unusable(`holds no certificate, but ${labelsOf(all)}`);
  return blocks.map((block, at) => {
    try {
      return { ...block, x509: new X509Certificate(block.der) };
    } catch {
      if (block.label === 'DER') throw new Unusable('holds binary data that is no certificate');
      throw new Unusable(`is damaged: certificate ${at + 1} cannot be read`);
    }
  });
}

export function keysIn(contents: string | Buffer): KeyObject[] {
  const all = blocksIn(contents);
  const blocks = all.filter(({ label }) => /^DER$|PRIVATE KEY$/.test(label));
  if (blocks.length === 0) throw new Unusable(`holds no private key, but ${labelsOf(all)}`);
  return blocks.map(({ label, der }) => {
    if (label.startsWith('ENCRYPTED')) throw new Unusable(ENCRYPTED);
    if (label.startsWith('OPENSSH'))
      throw new Unusable('holds an SSH key, not the key of a certificate');
    for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
      try {
        return createPrivateKey({ key: der, format: 'der', type });
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException;
        if (code === 'ERR_MISSING_PASSPHRASE') throw new Unusable(ENCRYPTED);
      }
    }
    throw new Unusable('is damaged, or holds no private key');
  });
}

export function toPem({ label, der }: Block): string {
  const lines = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

function blocksIn(contents: string | Buffer): Block[] {
  const bytes = Buffer.from(contents);
  // PEM is ASCII, so dropping the rest undoes UTF-16 and byte-order marks, also in files that were joined.
  const ascii = bytes.toString('latin1').replace(/[^\t\n\r -~]/g, '');
  // A variable or a JSON string spells its line ends. A certificate behind `#` was meant to be gone.
  const text = ascii.replace(/\\[nr]|\r/g, '\n').replace(/^[ \t]*#.*/gm, '');
  const begun = text.match(BEGINNING)?.length ?? 0;
  if (begun > 0) return pemBlocks(text, begun);
  // Anything in DER that is long enough to be ours has a byte that is not text.
  if (bytes[0] === SEQUENCE && ascii.length < bytes.length) return derBlocks(bytes);
  const packed = text.replace(/\s/g, '');
  if (packed === '') throw new Unusable('is empty');
  // As Kubernetes shows a secret, or a PEM block without its first and last lines.
  if (/^(?:LS0tLS1CRUdJTi|M[A-I])/.test(packed) && BASE64.test(packed))
    return blocksIn(Buffer.from(packed, 'base64'));
  throw new Unusable('is neither PEM nor DER: it has no line that starts with -----BEGIN');
}

function pemBlocks(text: string, begun: number): Block[] {
  const found = [...text.matchAll(BLOCK)];
  if (found.length !== begun || text.split('-----END ').length - 1 !== begun)
    throw new Unusable('is cut short: its -----BEGIN and -----END lines do not pair up');
  return found.map(([, label = '', body = '']) => {
    if (label === 'PKCS7') throw new Unusable(CONTAINERS[1][1]);
    const prefix = /Proc-Type: *4, *ENCRYPTED/.test(body) ? 'ENCRYPTED ' : '';
    return { label: prefix + label, der: Buffer.from(body, 'base64') };
  });
}

function derBlocks(bytes: Buffer): Block[] {
  const blocks: Block[] = [];
  for (let rest = bytes; rest[0] === SEQUENCE; ) {
    const first = rest[1] ?? 0;
    const lengthBytes = first > 0x80 ? first - 0x80 : 0;
    const start = 2 + lengthBytes;
    const head = rest.toString('hex', start, start + 10);
    const container = CONTAINERS.find(([mark]) => head.startsWith(mark));
    if (container) throw new Unusable(container[1]);
    const length = lengthBytes ? Number.parseInt(rest.toString('hex', 2, start), 16) : first;
    if (!(start + length <= rest.length)) throw new Unusable('is cut short');
    blocks.push({ label: 'DER', der: rest.subarray(0, start + length) });
    rest = rest.subarray(start + length);
  }
  return blocks;
}

function labelsOf(blocks: readonly Block[]): string {
  return [...new Set(blocks.map(({ label }) => `a block of type ${label}`))].join(' and ');
}
