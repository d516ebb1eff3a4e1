// An operator errs. Data may then be lost as the docs say, but no replica diverges, and no client is misled.
import type { Client } from '../../../client/client.ts';
import { silentLogger } from '../../../platform/logger.ts';
import { Violation } from '../../violation.ts';
import { ProcessClock } from '../../world/process-clock.ts';
import type { Machine } from '../cluster/machine.ts';
import type { Run } from '../subjects/subject.ts';
import { type Cost, MISTAKES } from './mistakes.ts';
import { Operator, stuck, unlessUnserved } from './operator.ts';

const LIMIT_MS = 600_000;
const KEPT_KEY = 'kept';
const MARK_KEY = 'mark';

export async function operatorMistakes(run: Run<Client>): Promise<void> {
  const { world, plan } = run;
  // The leader would itself remove the nodes that the operator is slow to start.
  if (plan.options.removeDeadVoterAfterMs ?? plan.options.removeLearnerAfterMs) return;
  const operator = new Operator(run);
  if (operator.voters.length < 3) return;
  await world.finish(err(operator, run), LIMIT_MS, () => stuck('The operator did not get done'));
}

async function err(operator: Operator, run: Run<Client>): Promise<void> {
  const { dice, members, world } = operator;
  const [name, mistake] = dice.pick(Object.entries(MISTAKES));
  for (const machine of members) await operator.ready(machine);
  await operator.call(members, (kv) => kv.put(KEPT_KEY, ''));
  const checkClient = await bystander(operator, run);
  await operator.wait(1);
  world.trace.note(`the operator ${name}`);
  world.trace.reach(`the operator ${name}`);
  const cost = await mistake(operator);
  await operator.wait(8);
  if (cost === 'nothing') for (const machine of members) await operator.ready(machine);
  await checkReplicas(operator, cost);
  await checkClient(cost);
}

/** Nodes that have applied one write are of one history, so all else that they hold is the same. */
async function checkReplicas(operator: Operator, cost: Cost): Promise<void> {
  const { members } = operator;
  const marked = await operator.call(
    members,
    (kv) => kv.put(MARK_KEY, ''),
    cost === 'nothing' ? 20 : 6,
  );
  if (!marked && cost === 'nothing') throw stuck('No write is taken');
  await operator.wait(2);
  let first: { readonly machine: Machine<Client>; readonly keys: string } | undefined;
  for (const machine of members) {
    const keys = await operator.call([machine], lastingKeys, cost === 'nothing' ? 20 : 0.1);
    if (!keys && cost === 'nothing') throw stuck(`Node ${machine.id} does not catch up`);
    if (!keys) continue;
    if (cost !== 'the data' && !keys.has(KEPT_KEY))
      throw new Violation(
        'no acknowledged write is lost',
        `Node ${machine.id} serves without the old keys`,
      );
    first ??= { machine, keys: [...keys].join() };
    if (first.keys !== [...keys].join())
      throw new Violation(
        'no replica diverges',
        `Nodes ${first.machine.id} and ${machine.id} hold different keys`,
      );
  }
}

/** Those that no expiry can take away between two reads. Undefined if the mark is not among them. */
async function lastingKeys(client: Client): Promise<Map<string, string> | undefined> {
  const keys = new Map<string, string>();
  for await (const entry of client.scan({ prefix: '' }, { consistency: 'eventual' })) {
    const { key, createRevision, revision } = entry;
    if (key === MARK_KEY) keys.set(key, `${createRevision}`);
    else if (/^(?:kept|lost|second|probe|register)/.test(key))
      keys.set(key, `${entry.text()}@${revision}`);
  }
  return keys.has(MARK_KEY) ? keys : undefined;
}

/** A remote client with a watcher and a lock. Gives the check that it has been told of whatever it has lost. */
async function bystander(
  operator: Operator,
  { subject }: Run<Client>,
): Promise<(cost: Cost) => Promise<void>> {
  const { dice, electionTimeoutMs, members, world } = operator;
  const clock = new ProcessClock(world.timeline);
  const client = subject.connect?.({
    platform: { clock, random: dice.fork().random, logger: silentLogger },
    dial: world.pipes.dialer(clock),
    endpoints: members.map(({ clientAddress }) => clientAddress),
    followLeader: true,
    timeoutMs: 100 * electionTimeoutMs,
  }) as Client;
  const watcher = await client.watch('watched');
  let hasHeard = false;
  const hear = (): void => {
    hasHeard = true;
  };
  watcher.next().then(hear, hear);
  const lock = await client.lock('held');

  return async (cost) => {
    const wait = { timeoutMs: (cost === 'nothing' ? 20 : 4) * electionTimeoutMs };
    const written = await client.put('watched', '', wait).catch(unlessUnserved);
    if (!written && cost === 'nothing') throw stuck('A client that was there is not served again');
    if (!written) return;
    const isFenced = await client
      .txn({ if: [lock.fence], do: [{ get: 'watched' }] }, wait)
      .catch(unlessUnserved);
    await operator.wait(4);
    if (!hasHeard)
      throw new Violation('no client is misled', 'A watcher has missed a write, with no error');
    if (isFenced?.succeeded === false && !lock.signal.aborted)
      throw new Violation(
        'no client is misled',
        'A lock is gone, and its holder has not been told',
      );
  };
}
