// Real servers under partitions, signals and changes of membership. docs/testing.md describes it.
import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { networkInterfaces, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { wholeNumber } from '../../src/cli/input/flags.ts';
import { built, RELEASED } from '../releases.ts';
import { type ChaosOptions, ChaosRun } from './run.ts';

const TOOLS = {
  unshare: 'util-linux',
  nsenter: 'util-linux',
  setpriv: 'util-linux',
  ip: 'iproute2',
  nft: 'nftables',
};

function share(text: string): number {
  if (Number(text) >= 0 && Number(text) <= 1) return Number(text);
  throw new InvalidArgumentError('Give a number from 0 to 1.');
}

/** Runs this script again in a new network namespace, so that the machine's own is never touched. */
function reenter(): number {
  for (const [tool, source] of Object.entries(TOOLS)) {
    if (!spawnSync(tool, ['-V']).error) continue;
    console.error(`The chaos run needs Linux, and ${tool} from the package ${source}`);
    return 2;
  }
  const asRoot = process.getuid?.() === 0 ? [] : ['--map-root-user'];
  const script = [process.execPath, ...process.execArgv, ...process.argv.slice(1), '--inside'];
  const command = [...asRoot, '--net', 'setpriv', '--pdeathsig', 'KILL', ...script];
  return spawnSync('unshare', command, { stdio: 'inherit' }).status ?? 1;
}

async function run(options: ChaosOptions): Promise<number> {
  if (Object.keys(networkInterfaces()).length > 0) {
    throw new Error('--inside is only for a new, empty network namespace');
  }
  const { nodes, seconds, seed } = options;
  console.log(`${nodes} servers for ${seconds} s, with the faults of seed ${seed}`);
  const directory = mkdtempSync(join(tmpdir(), 'keelson-chaos-'));
  const chaos = new ChaosRun(options, directory);
  const violation = await chaos.run();
  for (const [what, count] of [...chaos.counts].sort()) {
    console.log(`${String(count).padStart(9)}  ${what}`);
  }
  if (violation) {
    console.log(`The run broke "${violation.rule}": ${violation.message}`);
    console.log(`The servers' logs and data are in ${directory}`);
    return 1;
  }
  rmSync(directory, { recursive: true });
  console.log('The run passed');
  return 0;
}

const { inside, nodes, upgrade, ...options } = new Command('npm run chaos --')
  .description(
    'run real servers under partitions, signals and changes of membership, and check what clients saw',
  )
  .addOption(
    new Option('--nodes <count>', 'how many servers to begin with')
      .choices(['3', '5'])
      .default('3'),
  )
  .option('--shards <count>', 'shard the store, add two servers and drain one', wholeNumber)
  .option('--on-disk <share>', 'how many of the starts keep the keys on disk, from 0 to 1', share)
  .option('--upgrade', 'mix this release with the last one, and then finish the upgrade')
  .option('--seconds <count>', 'how long the faults go on', wholeNumber, 60)
  .option('--clients <count>', 'how many clients follow the leader', wholeNumber, 4)
  .option(
    '--seed <seed>',
    'picks the faults, though not their timing',
    wholeNumber,
    randomInt(1, 1e6),
  )
  .addOption(new Option('--inside').hideHelp())
  .parse()
  .opts<Omit<ChaosOptions, 'nodes'> & { nodes: string; upgrade?: true; inside?: boolean }>();
// A first build needs the network, so it is made before the namespace is entered.
const mixedWith = upgrade && (await built(RELEASED[0]));
process.exitCode = inside ? await run({ ...options, nodes: Number(nodes), mixedWith }) : reenter();
