import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext, type Server } from 'node:tls';
import { messageOf } from '../../base/errors.ts';
import type { Logger } from '../logger.ts';
import { throttledWarning } from '../throttled-warning.ts';
import { objectionToNames } from './certificates/allowed-names.ts';
import { type Parts, readCredentials, unusable } from './certificates/credentials.ts';
import { readParts } from './certificates/files.ts';
import { systemAuthorities } from './certificates/system-authorities.ts';
import type { Listener } from './listener.ts';

const HANDSHAKE_TIMEOUT_MS = 10_000;
const OPTION_NAMES = {
  ca: 'option tls.ca (the contents of a file, not its path)',
  cert: 'option tls.cert (the contents of a file, not its path)',
  key: 'option tls.key (the contents of a file, not its path)',
};

/** Certificates and a key: the contents of their files, in PEM or DER. */
export interface TlsSettings {
  /** The authorities that the other side's certificate must come from. By default the system's, and those that Node trusts. */
  readonly ca?: string | Buffer | undefined;
  /** This side's own certificate. */
  readonly cert?: string | Buffer | undefined;
  /** The private key of `cert`. */
  readonly key?: string | Buffer | undefined;
  /** The name to expect in a server's certificate, in place of the host that is dialled. */
  readonly serverName?: string | undefined;
}

/** Settings that OpenSSL can read, with what only a node asks for. */
export interface NodeTls extends TlsSettings {
  /** The other side's certificate must bear one of these. */
  readonly allowedNames?: readonly string[] | undefined;
  /** Trust the system's authorities beside `ca`. */
  readonly trustsSystem?: boolean;
}

/** Fixed settings, or the way to get those of the moment: the same object until they change. */
export type TlsSource = NodeTls | (() => NodeTls);

const contexts = new WeakMap<NodeTls, SecureContext>();
/** Parsing the system's authorities blocks the event loop, so the next client with the same ones reuses this. */
let lastWithSystem: { readonly text: string; readonly context: SecureContext } | undefined;

export function currentTls(source: TlsSource): NodeTls {
  return typeof source === 'function' ? source() : source;
}

/** Reads each file that is named, and checks that they fit together. */
export async function readTlsFiles(paths: Parts<string>): Promise<TlsSettings> {
  return checkTls(await readParts(paths), paths);
}

/** Checks that the parts fit together, and gives them in the form that OpenSSL reads. */
export function checkTls(given: TlsSettings, names: Parts<string> = OPTION_NAMES): TlsSettings {
  const { pem } = readCredentials(given, names);
  checkContext(pem, names);
  return { ...pem, serverName: given.serverName };
}

/** OpenSSL has rules of its own, such as on weak signatures. */
export function checkContext(pem: Parts<string>, names: Parts<string>): void {
  try {
    createSecureContext(pem);
  } catch (cause) {
    const reason = (cause as { reason?: string }).reason ?? messageOf(cause);
    throw unusable(`OpenSSL refuses ${names.cert ?? names.ca}: ${reason}`);
  }
}

/** For dialling. */
export function secureContextOf(settings: NodeTls): SecureContext {
  const known = contexts.get(settings);
  if (known) return known;
  const { ca, cert, key, trustsSystem = ca === undefined } = settings;
  const trusted = [ca ?? [], trustsSystem ? systemAuthorities() : []].flat();
  const text = [...trusted, cert].join('\n');
  const last = lastWithSystem?.text === text ? lastWithSystem.context : undefined;
  const context = last ?? createSecureContext({ ca: trusted, cert, key });
  if (trustsSystem) lastWithSystem = { text, context };
  contexts.set(settings, context);
  return context;
}

/** Why the holder of a certificate is refused though its authority is trusted, if there is a reason. */
export function objectionTo(
  der: Buffer | undefined,
  { allowedNames }: NodeTls,
): string | undefined {
  if (!allowedNames) return undefined;
  return der ? objectionToNames(new X509Certificate(der), allowedNames) : 'it has no certificate';
}

/** Hands over each connection once its handshake is done. With a `ca`, it must show a certificate. */
export function secured(listener: Listener, source: TlsSource, logger: Logger): Listener {
  const warn = throttledWarning(logger, 'refused a peer');
  const serverFor = (settings: NodeTls, handler: (socket: Socket) => void): Server => {
    const { ca, cert, key, allowedNames } = settings;
    const server = createServer({
      ca,
      cert,
      key,
      requestCert: ca !== undefined,
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      // One that offers both may be here for gRPC, and HTTP/2 serves the other paths too.
      ALPNCallback: ({ protocols }) => ['h2', 'http/1.1'].find((each) => protocols.includes(each)),
    });
    server.on('secureConnection', (socket) => {
      socket.on('error', () => {});
      const error = allowedNames && objectionTo(socket.getPeerCertificate()?.raw, settings);
      if (!error) return handler(socket);
      warn({ from: socket.remoteAddress, error });
      socket.destroy();
    });
    return server.on('tlsClientError', (error, socket) => {
      logger.debug({ error: error.message }, 'a TLS handshake failed');
      socket.destroy();
    });
  };
  return {
    ...listener,
    accept(handler: (socket: Socket) => void): void {
      let settings = currentTls(source);
      let server = serverFor(settings, handler);
      listener.accept((socket) => {
        // A new server also has new ticket keys, so no session from under the old authorities resumes.
        if (currentTls(source) !== settings) {
          settings = currentTls(source);
          server = serverFor(settings, handler);
        }
        server.emit('connection', socket);
      });
    },
  };
}
