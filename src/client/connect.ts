import { systemPlatform } from '../platform/platform.ts';
import type { TlsSettings } from '../platform/sockets/tls.ts';
import { KeelsonService } from '../protocol/generated/keelson.ts';
import { MAX_RESPONSE_BYTES } from '../protocol/limits.ts';
import { invalidArgument } from './arguments.ts';
import { Client } from './client.ts';
import { checkOptions, type OptionNames } from './option-names.ts';
import { CLIENT_OPTIONS, type ClientOptions } from './options.ts';
import { type Endpoints, readEndpoints } from './remote/endpoints.ts';
import { RemoteChannel } from './remote/remote-channel.ts';

/** The options of `connect`. */
export interface ConnectOptions extends ClientOptions {
  /** Ends the wait for the first connection and login. */
  readonly signal?: AbortSignal | undefined;
  /**
   * With `false`, the client talks only to the endpoints that it was given, as it must behind a
   * proxy. By default it learns of the other members and goes to the leader.
   */
  readonly followLeader?: boolean | undefined;
  /**
   * With `any`, reads and watches are spread over the members that are well. Each keeps its level, and
   * an eventual read never gives an older state than this client has read or written. By default `leader`.
   */
  readonly readFrom?: 'leader' | 'any' | undefined;
  /** Connect over TLS, as `https://` in the endpoints also does. With `true`, the server's certificate must come from an authority that the system or Node trusts. */
  readonly tls?: boolean | TlsSettings | undefined;
}

const CONNECT_OPTIONS: OptionNames<ConnectOptions> = {
  ...CLIENT_OPTIONS,
  signal: true,
  followLeader: true,
  readFrom: true,
  tls: true,
};

/** Connects to a cluster through any of its nodes. Resolves once one has answered, and `user` is logged in. */
export async function connect(endpoints: Endpoints, options: ConnectOptions = {}): Promise<Client> {
  checkOptions('connect', options, CONNECT_OPTIONS);
  const { followLeader = true, readFrom = 'leader', tls } = options;
  if (readFrom !== 'leader' && readFrom !== 'any')
    throw invalidArgument("readFrom must be 'leader' or 'any'");
  const target = readEndpoints(endpoints, tls === undefined ? undefined : Boolean(tls));
  const { grpcDialer } = await import('../rpc/grpc/dial.ts');
  const { checkTls } = await import('../platform/sockets/tls.ts');
  const dial = grpcDialer(KeelsonService.Calls.path, {
    maxMessageBytes: 2 * MAX_RESPONSE_BYTES,
    tls: target.isSecure ? checkTls(typeof tls === 'object' ? tls : {}) : undefined,
  });
  const channel = new RemoteChannel({
    platform: systemPlatform,
    dial,
    followLeader,
    readFrom,
    ...target,
  });
  let client: Client | undefined;
  try {
    client = new Client(channel, systemPlatform, options);
    await channel.connected(options);
    await client.loggedIn(options);
    return client;
  } catch (error) {
    await (client ?? channel).close();
    throw error;
  }
}
