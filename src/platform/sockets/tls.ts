import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext } from 'node:tls';
import { KeelsonError, messageOf } from '../../base/errors.ts';
import type { Logger } from '../logger.ts';
import type { Listener } from './listener.ts';

const HANDSHAKE_TIMEOUT_MS = 10_000;

/** Certificates and a key, in PEM. */
export interface TlsSettings {
  /** The authorities that the other side's certificate must come from. By default the system's. */
  readonly ca?: string | Buffer | undefined;
  /** This side's own certificate. */
  readonly cert?: string | Buffer | undefined;
  readonly key?: string | Buffer | undefined;
  /** The name to expect in a server's certificate, in place of the host that is dialled. */
  readonly serverName?: string | undefined;
}

/** Reads each file that is named, and checks that they fit together. */
export async function readTlsFiles(
  paths: Record<'ca' | 'cert' | 'key', string | undefined>,
): Promise<TlsSettings> {
  const read = async (path: string | undefined): Promise<Buffer | undefined> =>
    path === undefined
      ? undefined
      : readFile(path).catch((cause) => {
          throw new KeelsonError('INVALID_CONFIG', `Cannot read ${path}: ${messageOf(cause)}`, {
            cause,
          });
        });
  const settings = {
    ca: await read(paths.ca),
    cert: await read(paths.cert),
    key: await read(paths.key),
  };
  secureContextOf(settings);
  return settings;
}

export function secureContextOf({ ca, cert, key }: TlsSettings): SecureContext {
  try {
    if ((cert === undefined) !== (key === undefined))
      throw new Error('a certificate and its key go together');
    // Node passes over an authority that it cannot parse, and would then trust nobody.
    if (ca !== undefined && !ca.includes('CERTIFICATE-----'))
      throw new Error('the authority is not a certificate in PEM');
    return createSecureContext({ ca, cert, key });
  } catch (cause) {
    throw new KeelsonError('INVALID_CONFIG', `Cannot use the TLS files: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** Hands over each connection once its handshake is done. With a `ca`, it must show a certificate. */
export function secured(
  listener: Listener,
  { ca, cert, key }: TlsSettings,
  logger: Logger,
): Listener {
  return {
    ...listener,
    accept(handler: (socket: Socket) => void): void {
      const server = createServer({
        ca,
        cert,
        key,
        requestCert: ca !== undefined,
        handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
        // gRPC clients offer only h2. Browsers and curl offer both, and are here for HTTP/1.1.
        ALPNCallback: ({ protocols }) =>
          ['http/1.1', 'h2'].find((each) => protocols.includes(each)),
      });
      server.on('secureConnection', (socket) => handler(socket.on('error', () => {})));
      server.on('tlsClientError', (error, socket) => {
        logger.debug({ error: error.message }, 'a TLS handshake failed');
        socket.destroy();
      });
      listener.accept((socket) => server.emit('connection', socket));
    },
  };
}
