import { type Command, Option } from 'commander';
import { KeelsonError } from '../base/errors.ts';
import { exactDuration } from '../base/quantities.ts';
import { DEFAULT_TIMEOUT_MS } from '../base/wait.ts';
import type { Client } from '../client/client.ts';
import type { ConnectOptions } from '../client/connect.ts';
import { readEndpoints } from '../client/remote/endpoints.ts';
import { usageError } from './failures.ts';
import { duration } from './input/flags.ts';
import { ask, inputOf, readPassword } from './input/input.ts';
import { HELP_LAYOUT } from './output/help.ts';
import type { OutputFlags } from './output/terminal.ts';

export const DEFAULT_CLIENT_ADDRESS = '127.0.0.1:2379';

export interface ConnectionFlags extends OutputFlags {
  readonly endpoints: readonly string[];
  readonly areEndpointsFromVariable?: boolean;
  /** In milliseconds, as is every duration among the flags. */
  readonly timeout: number;
  readonly followLeader?: boolean;
  readonly user?: string | undefined;
  readonly passwordFile?: string;
  /** It is read or asked for only once, though a command may connect to several nodes. */
  password(): Promise<string>;
  readonly namespace?: 'private' | 'public';
  readonly tls?: boolean;
  readonly tlsCa?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly tlsServerName?: string;
  readonly sessionTtl?: number;
  readonly sessionLabel?: string;
  /** Set by a command that asks only for the status or a backup, and must work with no leader. */
  readonly withoutQuorum?: boolean | undefined;
}

const clientCommands = new WeakSet<Command>();

/** They belong to the program, so that they may come before a command's name as well as after it. */
export function addConnectionFlags(program: Command): void {
  const options = [
    new Option(
      '--endpoints <addresses>',
      'one or more nodes, separated by commas, each as host:port, a URL or unix:PATH',
    )
      .env('KEELSON_ENDPOINTS')
      .default([DEFAULT_CLIENT_ADDRESS], DEFAULT_CLIENT_ADDRESS),
    new Option('--timeout <duration>', 'how long to keep trying each call')
      .env('KEELSON_TIMEOUT')
      .argParser(duration)
      .default(DEFAULT_TIMEOUT_MS, exactDuration(DEFAULT_TIMEOUT_MS)),
    new Option('--no-follow-leader', 'talk only to the endpoints, as behind a proxy'),
    new Option('--user <name>', 'log in as this user').env('KEELSON_USER'),
    new Option(
      '--password-file <file>',
      'a file that holds the password; without it, KEELSON_PASSWORD or a prompt is used',
    ),
    new Option(
      '--namespace <name>',
      "which keys to use after a login: the user's private ones (the default) or the public ones",
    )
      .env('KEELSON_NAMESPACE')
      .choices(['private', 'public']),
    new Option(
      '--tls',
      "use TLS, and trust the system's certificate authorities; the flags below imply TLS",
    ),
    new Option(
      '--tls-ca <file>',
      "the certificate authority that signed the nodes' certificates",
    ).env('KEELSON_TLS_CA'),
    new Option('--tls-cert <file>', "this client's certificate").env('KEELSON_TLS_CERT'),
    new Option('--tls-key <file>', 'the key of that certificate').env('KEELSON_TLS_KEY'),
    new Option('--tls-server-name <name>', "the name to expect in a node's certificate").env(
      'KEELSON_TLS_SERVER_NAME',
    ),
  ];
  program.option('--json', 'print JSON, one value a line');
  for (const option of options) program.addOption(option.helpGroup('Connection options:'));
  program.hook('preAction', (_program, command) => {
    // `serve --tls-cert` must not start a node that only seems to have TLS.
    const stray = options.find(
      (each) => program.getOptionValueSource(each.attributeName()) === 'cli',
    );
    if (stray && !clientCommands.has(command))
      throw usageError(
        `${stray.long} is for commands that connect to a cluster, and ${command.name()} does not. See its --help`,
      );
    for (const [name, value] of Object.entries(program.opts())) command.setOptionValue(name, value);
    if (!clientCommands.has(command)) return;
    const isFromVariable = program.getOptionValueSource('endpoints') === 'env';
    command.setOptionValue('areEndpointsFromVariable', isFromVariable);
    settleFlags(command);
  });
}

function settleFlags(command: Command): void {
  const flags = command.opts<ConnectionFlags>();
  const hasTls = flags.tls || flags.tlsCa || flags.tlsCert || flags.tlsKey || flags.tlsServerName;
  try {
    // With their schemes taken off, the endpoints compare with the addresses that nodes report.
    const { endpoints, isSecure } = readEndpoints(flags.endpoints, hasTls ? true : undefined);
    command.setOptionValue('endpoints', endpoints).setOptionValue('tls', isSecure);
  } catch (error) {
    throw withEndpointsSource(error, flags);
  }
  let password: Promise<string> | undefined;
  command.setOptionValue('password', () => (password ??= passwordOf(flags)));
}

/** A variable that was exported for another cluster is easily forgotten. */
function withEndpointsSource(error: unknown, flags: ConnectionFlags): unknown {
  if (!flags.areEndpointsFromVariable || !(error instanceof KeelsonError)) return error;
  if (error.code !== 'CONNECTION_TIMEOUT' && error.code !== 'INVALID_ADDRESS') return error;
  const source = 'The endpoints came from the variable KEELSON_ENDPOINTS';
  return new KeelsonError(error.code, `${error.message}. ${source}`, { cause: error });
}

/** Adds a command that talks to a cluster. With `isDefault`, its parent's name alone runs it. */
export function clientCommand(parent: Command, usage: string, { isDefault = false } = {}): Command {
  const command = parent.command(usage, { isDefault });
  clientCommands.add(command);
  if (isDefault)
    command.allowExcessArguments().hook('preAction', () => refuseUnknown(parent, command));
  return command.configureHelp({ ...HELP_LAYOUT, showGlobalOptions: true });
}

/** A mistyped sibling of a default command reaches it as an argument. */
function refuseUnknown(parent: Command, { args: [stray] }: Command): void {
  if (stray === undefined) return;
  const names = parent.commands.map((each) => each.name()).join(', ');
  throw usageError(`${parent.name()} has no command ${JSON.stringify(stray)}; it has ${names}`);
}

export async function withClient<Value>(
  flags: ConnectionFlags,
  use: (client: Client) => Promise<Value>,
): Promise<Value> {
  const {
    endpoints,
    timeout: timeoutMs,
    followLeader,
    sessionTtl: sessionTtlMs,
    sessionLabel,
    user,
  } = flags;
  const secret = user ? await flags.password() : '';
  const [{ connect }, tls] = await Promise.all([import('../client/connect.ts'), tlsOf(flags)]);
  const client = await connect(endpoints, {
    timeoutMs,
    followLeader,
    sessionTtlMs,
    sessionLabel,
    tls,
  }).catch((error) => {
    throw withEndpointsSource(error, flags);
  });
  try {
    if (user) await logIn(client, user, secret, flags);
    return await use(client);
  } finally {
    await client.close();
  }
}

async function logIn(
  client: Client,
  user: string,
  secret: string,
  flags: ConnectionFlags,
): Promise<void> {
  const { namespace, withoutQuorum } = flags;
  await client.login(user, secret, { namespace, withoutQuorum }).catch((error: KeelsonError) => {
    // A node of the first release takes it for a login that has ended.
    if (!withoutQuorum || error.code !== 'UNKNOWN_USER') throw error;
    return client.login(user, secret, { namespace });
  });
}

async function passwordOf({ user, passwordFile }: ConnectionFlags): Promise<string> {
  if (passwordFile !== undefined) return readPassword(inputOf(passwordFile));
  if (process.env.KEELSON_PASSWORD) return process.env.KEELSON_PASSWORD;
  if (process.stdin.isTTY) return ask(`Password for ${user}: `, { isSecret: true });
  throw usageError(`Give the password of ${user} in KEELSON_PASSWORD or --password-file`);
}

async function tlsOf(flags: ConnectionFlags): Promise<ConnectOptions['tls']> {
  const [ca, cert, key, serverName] = [
    flags.tlsCa,
    flags.tlsCert,
    flags.tlsKey,
    flags.tlsServerName,
  ].map((each) => each || undefined);
  if (!(ca || cert || key || serverName)) return flags.tls;
  const { readTlsFiles } = await import('../platform/sockets/tls.ts');
  return { ...(await readTlsFiles({ ca, cert, key })), serverName };
}
