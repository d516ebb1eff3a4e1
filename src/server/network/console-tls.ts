import type { NodeTls } from '../../platform/sockets/tls.ts';
import type { PortCertificates } from './port-certificates.ts';

/**
 * How the console dials the client ports of other nodes. No option names the authority of their
 * certificates, so it trusts each that the node knows of.
 */
export function consoleTls(
  client: PortCertificates,
  peer: PortCertificates | undefined,
): () => NodeTls {
  let last: NodeTls | undefined;
  return () => {
    const { ca: clientCa = '', cert, key } = client.current();
    const ca = `${clientCa}${peer?.current().ca ?? ''}${client.issuers}` || undefined;
    if (!last || last.ca !== ca || last.cert !== cert) last = { ca, cert, key, trustsSystem: true };
    return last;
  };
}
