import type { Command } from 'commander';
import { despiteBrokenOutput } from '../output/broken-output.ts';
import { withExamples } from '../output/help.ts';
import { shutdownRequested } from '../shutdown.ts';

type SettingFlags = Record<string, unknown>;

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
        .action((flags: SettingFlags) => despiteBrokenOutput(() => serve(flags))),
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
  const shutdown = shutdownRequested();
  const [{ serverOptions }, { checkLayered }, { stderrLogger }, { Engine }] = await Promise.all([
    import('../input/settings.ts'),
    import('../../config/layers.ts'),
    import('../../platform/logger.ts'),
    import('../../engine/engine.ts'),
  ]);
  const layered = await serverOptions(flags);
  const logger = await stderrLogger(checkLayered(layered).logLevel ?? 'info');
  for (const variable of layered.unknownVariables)
    logger.warn({ variable }, 'this variable is no setting, and is ignored');

  // A join can go on for long. Leaving in the middle of a start is as safe as a crash there.
  const engine = await Promise.race([Engine.start({ ...layered.options, logger }), shutdown]);
  if (!engine) process.exit(0);
  const { id, clientAddress, peerAddress } = engine;
  logger.info({ id, clientAddress, peerAddress }, 'listening');

  await Promise.race([shutdown, engine.stopped]);
  await engine.stop();
  // Being removed is an orderly end, which a supervisor should not answer with a restart.
  if (engine.failure && engine.failure.code !== 'REMOVED') throw engine.failure;
  logger.info({ id }, 'stopped');
}
