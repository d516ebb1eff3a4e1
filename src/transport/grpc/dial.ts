import { Client, credentials, type StatusObject } from '@grpc/grpc-js';
import { socketPathOf } from '../../platform/address.ts';
import { codeOfNumber, KeelsonError } from '../../platform/errors.ts';
import { secureContextOf, type TlsSettings } from '../../platform/tls.ts';
import type { Dialer } from '../pipe.ts';
import { CODE_TRAILER } from './status.ts';
import { StreamPipe, unchanged } from './stream-pipe.ts';

const CHANNEL_OPTIONS = {
  // Without a pool of its own, grpc-js would put all streams to one address on one connection.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_channelz': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc-node.flow_control_window': 4 * 1024 * 1024,
  'grpc-node.max_session_memory': 1024,
};

export interface DialOptions {
  readonly maxMessageBytes: number;
  /** Ping this often, and give the connection up when a ping takes twice as long. */
  readonly keepAliveMs?: number;
  readonly tls?: TlsSettings | undefined;
}

/** Opens streams of the method at `path`. Each looks its host name up afresh. */
export function grpcDialer(
  path: string,
  { maxMessageBytes, keepAliveMs, tls }: DialOptions,
): Dialer {
  const options = {
    ...CHANNEL_OPTIONS,
    'grpc.max_receive_message_length': maxMessageBytes,
    ...(tls?.serverName && { 'grpc.ssl_target_name_override': tls.serverName }),
    ...(keepAliveMs && {
      'grpc.keepalive_time_ms': keepAliveMs,
      'grpc.keepalive_timeout_ms': 2 * keepAliveMs,
    }),
  };
  const security = tls
    ? credentials.createFromSecureContext(secureContextOf(tls))
    : credentials.createInsecure();
  return (address) => {
    const socket = socketPathOf(address);
    const client = new Client(
      socket === undefined ? `dns:${address}` : `unix:${socket}`,
      security,
      options,
    );
    const stream = client.makeBidiStreamRequest(path, unchanged, unchanged);
    const pipe = new StreamPipe(stream, () => {
      stream.cancel();
      client.close();
    });
    // Every error is followed by a status.
    stream.on('error', () => {});
    stream.on('status', (status) => pipe.broke(errorOf(address, status)));
    return pipe;
  };
}

function errorOf(address: string, { details, metadata }: StatusObject): KeelsonError {
  const [number] = metadata.get(CODE_TRAILER);
  if (number !== undefined) return new KeelsonError(codeOfNumber(Number(number)), details);
  const cause = /\bE[A-Z]{4,}\b/.exec(details)?.[0] ?? details;
  return new KeelsonError('CONNECTION_TIMEOUT', `No connection to ${address}: ${cause}`);
}
