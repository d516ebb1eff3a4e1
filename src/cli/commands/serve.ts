import type { Command } from 'commander';
import { KeelsonError } from '../../base/errors.ts';
import { RestartError } from '../../base/transient-error.ts';
import type { EngineOptions } from '../../config/schema.ts';
import { type Logger, stderrLogger } from '../../platform/logger.ts';
import { tuneCollector } from '../collector.ts';
import { pathToRead } from '../input/file-arguments.ts';
import { outliveOutput } from '../output/broken-output.ts';
import { withExamples } from '../output/help.ts';
import { remark } from '../output/terminal.ts';
import { shutdownRequested } from '../shutdown.ts';
import { SystemdNotifier } from '../systemd.ts';

/** A node may stop once to take on its cluster's id, and once as an old copy of its directory. */
const MAX_RESTARTS = 2;

const PURPOSES = {
  client: 'clients and the console',
  peer: 'peers',
  metrics: 'probes and metrics',
  gossip: 'gossip',
} as const;

type SettingFlags = Record<string, unknown>;

interface Setup {
  readonly options: EngineOptions;
  readonly logger: Logger;
  readonly electionTimeoutMs: number;
}

/** Their flags come from the schema, which is slow to load, so they get them only if `isNamed`. */
export async function addServerCommands(
  program: Command,
  isNamed: (command: string) => boolean,
): Promise<void> {
  const commands = [
    withExamples(
      program
        .command('serve')
        .summary('run one node')
        .description(
          'Run one node, until SIGTERM or Ctrl+C. Each flag is also a KEELSON_* variable and a key of the configuration file.',
        )
        .action(serve),
      'keelson serve --data-dir ./data',
      'keelson serve --config node.toml',
      'keelson serve --data-dir ./n4 --listen-peer 10.0.0.4:2380 --join 10.0.0.1:2380',
    ),
    withExamples(
      program
        .command('config')
        .summary('print the settings that `serve` would use')
        .description(
          'Check and print the settings that `serve` would use with the same file, variables and flags, and where each comes from. Secrets are hidden.',
        )
        .action(async (flags) => (await import('./config.ts')).printConfig(flags)),
      'keelson config --config node.toml',
    ),
  ];
  for (const command of commands.filter((each) => isNamed(each.name())))
    (await import('../input/settings.ts')).addSettingFlags(command);
}

async function serve(flags: SettingFlags): Promise<void> {
  outliveOutput();
  const shutdown = shutdownRequested();
  tuneCollector();
  // Read only once, since some of it may come from standard input.
  const setup = await exitIfStopped(readSetup(flags), shutdown);
  // A node closes its sockets as it stops, and only the supervisor can pass an inherited one again.
  const maxRestarts = hasInheritedSocket(setup.options) ? 0 : MAX_RESTARTS;
  for (let restarts = 0; ; restarts++) {
    try {
      return await runNode(setup, shutdown);
    } catch (error) {
      if (isRemoval(error)) return;
      if (!(error instanceof RestartError) || restarts === maxRestarts) throw error;
    }
  }
}

/** A join can take long, and so can a wait for standard input. To leave in the middle of a start is as safe as a crash. */
async function exitIfStopped<Value>(step: Promise<Value>, shutdown: Promise<void>): Promise<Value> {
  return (await Promise.race([step, shutdown])) ?? process.exit(0);
}

function hasInheritedSocket({ listenClient, listenPeer, listenMetrics }: EngineOptions): boolean {
  return [listenClient, listenPeer, listenMetrics].flat().some((each) => each?.startsWith('fd:'));
}

async function runNode(setup: Setup, shutdown: Promise<void>): Promise<void> {
  const { options, logger, electionTimeoutMs } = setup;
  const { Engine } = await import('../../engine/engine.ts');
  const engine = await exitIfStopped(Engine.start({ ...options, logger }), shutdown);
  const { id, clientAddress, peerAddress } = engine;
  const addresses = engine.bound.map(({ port, address }) => ({ address, for: PURPOSES[port] }));
  logger.info({ id, clientAddress, peerAddress, addresses }, 'listening');
  for (const each of addresses) remark(`Serving ${each.for} at ${each.address}`);
  const systemd = new SystemdNotifier(logger);
  void systemd.follow(engine, electionTimeoutMs);

  await Promise.race([shutdown, engine.stopped]);
  await Promise.all([engine.stop(), systemd.stopping()]);
  if (engine.failure && !isRemoval(engine.failure)) throw engine.failure;
  logger.info({ id }, 'stopped');
}

/** Being removed is an orderly end, which a supervisor should not answer with a restart. */
function isRemoval(error: unknown): boolean {
  return error instanceof KeelsonError && error.code === 'REMOVED';
}

async function readSetup(flags: SettingFlags): Promise<Setup> {
  const [{ serverOptions }, { checkLayered, withFiles }] = await Promise.all([
    import('../input/settings.ts'),
    import('../../config/layers.ts'),
  ]);
  const layered = await serverOptions(flags);
  const { logLevel = 'info', electionTimeoutMs } = checkLayered(layered);
  const options = await withFiles(layered.options, pathToRead);
  const logger = await stderrLogger(logLevel);
  for (const variable of layered.unknownVariables)
    logger.warn({ variable }, 'this variable is no setting, and is ignored');
  return { options, logger, electionTimeoutMs };
}
