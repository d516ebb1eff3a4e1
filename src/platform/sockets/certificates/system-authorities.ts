import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import tls from 'node:tls';

/** Where Debian, Red Hat, SUSE, and Alpine, macOS and the BSDs keep theirs. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Those of the operating system, and those that Node trusts by itself. Each is one PEM certificate. */
export function systemAuthorities(): string[] {
  const { SSL_CERT_FILE, SSL_CERT_DIR = '', NODE_EXTRA_CA_CERTS = '' } = process.env;
  const bundle = SSL_CERT_FILE ? read(SSL_CERT_FILE) : BUNDLES.map(read).find(Boolean);
  const listed = SSL_CERT_DIR.split(delimiter).flatMap(filesIn).map(read);
  const texts = [...knownToNode(), bundle ?? '', ...listed, read(NODE_EXTRA_CA_CERTS)];
  // Most are in two of these, and each takes a while to parse.
  const found = texts.flatMap((text) => text.match(CERTIFICATE) ?? []);
  return [...new Map(found.map((pem) => [pem.replace(/\s/g, ''), pem])).values()];
}

function knownToNode(): readonly string[] {
  // From Node 22.15. It reads the stores of macOS and Windows too.
  const { getCACertificates } = tls as { getCACertificates?(type: string): string[] };
  if (getCACertificates) return [...getCACertificates('default'), ...getCACertificates('system')];
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  return flags.includes('--use-openssl-ca') ? [] : tls.rootCertificates;
}

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

function filesIn(directory: string): string[] {
  try {
    return readdirSync(directory).map((name) => join(directory, name));
  } catch {
    return [];
  }
}
