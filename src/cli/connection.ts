import { type Command, Option } from 'commander';
import type { Client } from '../client/client.ts';
import type { ConnectOptions } from '../client/connect.ts';
import { DEFAULT_TIMEOUT_MS } from '../platform/wait.ts';
import { list, wholeNumber } from './flags.ts';

export const DEFAULT_CLIENT_ADDRESS = '127.0.0.1:2379';

export interface ConnectionFlags {
  readonly endpoints: string[];
  readonly timeoutMs: number;
  readonly json?: boolean;
}

/** Adds a command that talks to a cluster. */
export function clientCommand(program: Command, name: string): Command {
  return program
    .command(name)
    .addOption(
      new Option('--endpoints <addresses>', 'client addresses of any nodes, separated by commas')
        .env('KEELSON_ENDPOINTS')
        .argParser(list)
        .default([DEFAULT_CLIENT_ADDRESS], DEFAULT_CLIENT_ADDRESS),
    )
    .option('--timeout-ms <ms>', 'how long to keep trying', wholeNumber, DEFAULT_TIMEOUT_MS)
    .option('--json', 'print JSON');
}

export async function withClient<Value>(
  { endpoints, timeoutMs, followLeader }: ConnectionFlags & Pick<ConnectOptions, 'followLeader'>,
  use: (client: Client) => Promise<Value>,
): Promise<Value> {
  const { connect } = await import('../client/connect.ts');
  const client = await connect(endpoints, { timeoutMs, followLeader });
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}
