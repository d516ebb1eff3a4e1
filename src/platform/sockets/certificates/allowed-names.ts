import type { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';

/**
 * Why a certificate may not be a peer's, if there is a reason. A wildcard in the certificate
 * matches only the same wildcard in the list: otherwise any `*.example.com` could pass for a node.
 */
export function objectionToNames(
  certificate: X509Certificate,
  allowedNames: readonly string[],
): string | undefined {
  const names = namesIn(certificate);
  const isAllowed = allowedNames.some(
    (allowed) =>
      (isIP(allowed) !== 0 && certificate.checkIP(allowed) !== undefined) ||
      names.some((name) => matches(name, allowed)),
  );
  if (isAllowed) return undefined;
  return `its certificate is for ${JSON.stringify(names.slice(0, 8))}, and peerAllowedNames has none of those`;
}

function namesIn(certificate: X509Certificate): string[] {
  const commonNames: string | string[] = certificate.toLegacyObject().subject?.CN ?? [];
  // Node quotes a name that holds a comma, and escapes the comma, so no name can pass for two.
  const others = (certificate.subjectAltName ?? '')
    .split(', ')
    .flatMap((entry) => /^(?:DNS|URI):([^"].*)$/.exec(entry)?.[1] ?? []);
  return [commonNames, others].flat();
}

function matches(name: string, allowed: string): boolean {
  if (allowed.includes('/')) return name === allowed;
  const [host, pattern] = [name, allowed].map((each) =>
    each.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );
  return host === pattern || host?.replace(/^[\w-]+\./, '*.') === pattern;
}
