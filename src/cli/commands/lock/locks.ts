import { once } from 'node:events';
import { type Command, Option } from 'commander';
import { KeelsonError, messageOf } from '../../../base/errors.ts';
import type { WaitOptions } from '../../../base/wait.ts';
import type { Client } from '../../../client/client.ts';
import type { Lock } from '../../../client/coordination/locks.ts';
import type { Entry } from '../../../client/keys/entry.ts';
import { entryAsJson, shown } from '../../bytes.ts';
import { type ConnectionFlags, clientCommand, withClient } from '../../connection.ts';
import { CommandFailure, usageError } from '../../failures.ts';
import { duration } from '../../input/flags.ts';
import { withExamples } from '../../output/help.ts';
import { show, table, warn } from '../../output/terminal.ts';
import { shutdownRequested, untilShutdown } from '../../shutdown.ts';

const DEFAULT_SESSION_TTL_MS = 10_000;

interface HoldFlags extends ConnectionFlags {
  readonly wait?: number;
  readonly sessionTtl: number;
  readonly try?: boolean;
  readonly observe?: boolean;
}

type Grant = Pick<Lock, 'token' | 'signal'>;
type Take = (client: Client, options: WaitOptions) => Promise<Grant | undefined>;

export function addLockCommands(program: Command): void {
  withExamples(
    withHoldFlags(clientCommand(program, 'lock <name> [command...]'))
      .usage('[options] <name> [-- command...]')
      .summary('run a command under a lock')
      .description(
        'Wait for a lock, run a command, release the lock, and exit as the command did. The command finds the fencing token in KEELSON_LOCK_TOKEN. If the lock is lost, the command and all that it has started get SIGTERM, and soon after SIGKILL. With no command, hold the lock until Ctrl+C.',
      )
      .addOption(new Option('--try', 'exit with 4 at once if the lock is held').conflicts('wait'))
      .action((name: string, command: string[], flags: HoldFlags) =>
        hold(name, command, flags, (client, options) =>
          flags.try ? client.tryLock(name, options) : client.lock(name, options),
        ),
      ),
    'keelson lock migrations -- ./migrate.sh --all',
    'keelson lock nightly --try -- ./report.sh',
  );
  clientCommand(program, 'locks')
    .description('list the locks and elections that are held')
    .action(async (flags: ConnectionFlags) => {
      const locks = await withClient(flags, (client) => client.locks());
      const rows = locks.map(({ key, session, token, waiters, label }) => [
        key,
        session,
        token,
        waiters,
        label,
      ]);
      await show(flags, locks, table(['NAME', 'SESSION', 'TOKEN', 'WAITERS', 'LABEL'], rows));
    });
  withExamples(
    withHoldFlags(clientCommand(program, 'elect <name> [value] [command...]'))
      .usage('[options] <name> [value] [-- command...]')
      .summary('campaign in an election, or see who leads it')
      .description(
        "With a value, campaign for leadership, and once elected run the command as `lock` does. With no value, print the leader's value.",
      )
      .option('--observe', "print each new leader's value, until Ctrl+C")
      .action(elect),
    'keelson elect scheduler web-1 -- ./scheduler.sh',
    'keelson elect scheduler --observe',
  );
}

function withHoldFlags(command: Command): Command {
  return command
    .option('--wait <duration>', 'exit with 4 if it is not granted within this long', duration)
    .addOption(
      new Option(
        '--session-ttl <duration>',
        'how long the lock or leadership lasts if this process dies',
      )
        .argParser(duration)
        .default(DEFAULT_SESSION_TTL_MS, '10s'),
    )
    .option(
      '--session-label <text>',
      'the name that `keelson locks` shows for this holder; by default the host and process',
    );
}

async function elect(
  name: string,
  value: string | undefined,
  command: string[],
  flags: HoldFlags,
): Promise<void> {
  if (value !== undefined) {
    if (process.argv.at(-command.length - 2) === '--')
      throw usageError(
        'Give the value to campaign with before --, as in: elect NAME VALUE -- COMMAND',
      );
    if (flags.observe) throw usageError('Give a value or --observe, not both');
    return hold(name, command, flags, (client, options) =>
      client.election(name).campaign(value, options),
    );
  }
  const showLeader = (entry: Entry): Promise<void> =>
    show(flags, entryAsJson(entry), shown(entry.value, {}));
  await withClient(flags, async (client) => {
    const election = client.election(name);
    if (flags.observe) {
      return untilShutdown(async (signal) => {
        for await (const entry of election.observe({ signal })) await showLeader(entry);
      });
    }
    const leader = await election.leader();
    if (!leader) throw new CommandFailure('notFound', `Nobody leads ${JSON.stringify(name)}`);
    await showLeader(leader);
  });
}

/** Closing the client ends its session, and so releases the grant. */
function hold(name: string, command: string[], flags: HoldFlags, take: Take): Promise<void> {
  const quoted = JSON.stringify(name);
  warnOfTakenFlags(command);
  return withClient(flags, async (client) => {
    const stopping = new AbortController();
    const shutdown = shutdownRequested().then(() => stopping.abort());
    const checkStopped = (): void => {
      if (stopping.signal.aborted)
        throw new CommandFailure('unmet', `Stopped while waiting for ${quoted}`);
    };
    // Opened apart, so that a cluster with no leader is not mistaken for a lock that is held.
    const session = await client.session({ signal: stopping.signal }).finally(checkStopped);
    const grant = await take(client, { signal: stopping.signal, timeoutMs: flags.wait })
      .catch((error) => {
        if (error instanceof KeelsonError && error.code === 'ABORTED') return undefined;
        throw error;
      })
      .finally(checkStopped);
    if (!grant)
      throw new CommandFailure(
        'unmet',
        `${quoted} is held by another; \`keelson locks\` shows by whom`,
      );

    if (command.length === 0) {
      await show(
        flags,
        { name, token: grant.token },
        `Holding ${quoted} with token ${grant.token}`,
      );
      if (!grant.signal.aborted) await Promise.race([shutdown, once(grant.signal, 'abort')]);
    } else if (!grant.signal.aborted) {
      const { runUnder } = await import('./run-under.ts');
      const held = {
        token: grant.token,
        signal: grant.signal,
        ttlMs: flags.sessionTtl,
        trustedForMs: (): number => session.trustedForMs,
      };
      process.exitCode = await runUnder(held, command, stopping.signal);
    }
    // Asking the session makes it look at the clock, in case this process has been stopped.
    const loss = [session.signal, grant.signal].find(({ aborted }) => aborted);
    if (loss) throw new CommandFailure('unmet', `Lost ${quoted}: ${messageOf(loss.reason)}`);
  });
}

/** With no `--` before the command, a flag among its words that `keelson` knows does not reach it. */
function warnOfTakenFlags(command: readonly string[]): void {
  const [args, unseen, taken] = [process.argv.slice(2), [...command], [] as string[]];
  while (unseen.length > 0 && args.length > 0) {
    const word = args.pop() as string;
    if (word === unseen.at(-1)) unseen.pop();
    else if (/^--./.test(word)) taken.unshift(word.replace(/=.*/s, ''));
  }
  if (taken.length === 0) return;
  const warning = `${taken.join(', ')} was read by keelson, and not passed to ${command[0]}. Put -- before the command, and keelson's own flags before that`;
  warn(`warning: ${warning}`);
}
