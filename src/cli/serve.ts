import { type Command, Option } from 'commander';
import type { EngineOptions } from '../engine/options.ts';
import { CONSISTENCY_LEVELS } from '../node/consistency.ts';
import { DEFAULT_CLIENT_ADDRESS } from './connection.ts';
import { list, memberList, wholeNumber } from './flags.ts';
import { shutdownRequested } from './shutdown.ts';

const DEFAULT_PEER_ADDRESS = '127.0.0.1:2380';
const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

type ServeFlags = EngineOptions & { readonly logLevel: string };

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run one node')
    .option('--data-dir <path>', 'where the node keeps its data', './keelson-data')
    .option('--id <id>', "this node's id in its cluster", wholeNumber)
    .option('--members <id=address,...>', 'the peer address of every founder', memberList)
    .option('--cluster-name <name>', 'tells apart clusters founded with the same members')
    .option('--listen-client <address>', 'where to listen for clients', DEFAULT_CLIENT_ADDRESS)
    .option(
      '--listen-peer <address>',
      `where to listen for peers (default: its own in --members, or ${DEFAULT_PEER_ADDRESS})`,
    )
    .option('--advertise-client <address>', 'the address that clients are sent to')
    .option('--join <addresses>', 'the peer address of any member', list)
    .addOption(
      new Option('--storage <engine>', 'memory is not durable').choices([
        'wal',
        'memory',
        'lmdb',
        'rocksdb',
      ]),
    )
    .option('--log-cache-bytes <bytes>', "how much of the log's tail stays in memory", wholeNumber)
    .option('--log-segment-bytes <bytes>', 'the size of one log file', wholeNumber)
    .option('--heartbeat-ms <ms>', 'how often the leader makes itself heard', wholeNumber)
    .option('--election-timeout-ms <ms>', 'the least silence before an election', wholeNumber)
    .option('--disk-stall-ms <ms>', 'a leader whose flush takes this long steps down', wholeNumber)
    .option('--no-forwarding', 'answer NOT_LEADER instead of passing calls to the leader')
    .addOption(
      new Option('--consistency <level>', 'the default for reads').choices(CONSISTENCY_LEVELS),
    )
    .option('--no-allow-consistency-override', 'refuse a read that names another level')
    .option('--max-key-bytes <bytes>', 'the longest key', wholeNumber)
    .option('--max-request-bytes <bytes>', 'the largest request', wholeNumber)
    .option('--max-waiting-calls <count>', 'how many writes, and reads, may wait', wholeNumber)
    .option('--max-waiting-bytes <bytes>', 'how many bytes of writes may wait', wholeNumber)
    .addOption(new Option('--log-level <level>', 'what to log').choices(LOG_LEVELS).default('info'))
    .action(serve);
}

async function serve({ logLevel, ...options }: ServeFlags): Promise<void> {
  const shutdown = shutdownRequested();
  const [{ Engine }, { pino }] = await Promise.all([import('../engine/engine.ts'), import('pino')]);
  const logger = pino(
    { level: logLevel, base: null, formatters: { level: (level) => ({ level }) } },
    process.stderr,
  );
  const listenPeer = options.listenPeer ?? (options.members ? undefined : DEFAULT_PEER_ADDRESS);
  const engine = await Engine.start({ ...options, listenPeer, logger });
  const { id, clientAddress, peerAddress } = engine;
  logger.info({ id, clientAddress, peerAddress }, 'listening');

  await Promise.race([shutdown, engine.stopped]);
  await engine.stop();
  if (engine.failure) throw engine.failure;
  logger.info({ id }, 'stopped');
}
