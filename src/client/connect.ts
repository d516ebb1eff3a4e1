import { KeelsonService } from '../generated/keelson.ts';
import { MAX_RESPONSE_BYTES } from '../kv/limits.ts';
import { systemPlatform } from '../platform/platform.ts';
import { Client, type ClientOptions } from './client.ts';
import { RemoteChannel } from './remote/remote-channel.ts';

export interface ConnectOptions extends ClientOptions {
  /** Ends the wait for the first connection. */
  readonly signal?: AbortSignal | undefined;
  /**
   * With `false`, the client talks only to the endpoints that it was given, as it must behind a
   * proxy. By default it learns of the other members and goes to the leader.
   */
  readonly followLeader?: boolean | undefined;
}

/** Connects to a cluster through any of its nodes. Resolves once one has answered. */
export async function connect(
  endpoints: readonly string[],
  { followLeader = true, ...options }: ConnectOptions = {},
): Promise<Client> {
  const { grpcDialer } = await import('../transport/grpc/dial.ts');
  const dial = grpcDialer(KeelsonService.Calls.path, { maxMessageBytes: 2 * MAX_RESPONSE_BYTES });
  const channel = new RemoteChannel({ platform: systemPlatform, dial, endpoints, followLeader });
  try {
    await channel.connected(options);
    return new Client(channel, systemPlatform, options);
  } catch (error) {
    await channel.close();
    throw error;
  }
}
