import { setImmediate as nextRealTurn } from 'node:timers/promises';
import { toViolation, type Violation } from '../violation.ts';
import { Dice } from '../world/seeded-random.ts';
import { Clients } from './clients.ts';
import { Fleet } from './cluster/fleet.ts';
import { World } from './cluster/world.ts';
import { SimulatedTarget } from './fault-target.ts';
import { FinalChecks } from './final-checks.ts';
import { drawPlan, type Plan } from './plan.ts';
import type { Subject } from './subjects/subject.ts';
import { describeFields, type Trace } from './trace.ts';

/** A rejection that waits this long for its handler fails the run. It would have ended a real process. */
const REAL_TURN_MS = 5;

export interface SeedResult {
  readonly seed: number;
  readonly violation: Violation | undefined;
  readonly trace: Trace;
}

/** Runs one seed: faults under a workload, then healing, progress and the last checks. */
export async function runSeed<Client>(
  subject: Subject<Client>,
  seed: number,
  { tracesMessages = false }: { readonly tracesMessages?: boolean } = {},
): Promise<SeedResult> {
  const dice = new Dice(seed);
  const drawn = drawPlan(dice);
  const plan = subject.adapt?.(drawn, dice) ?? drawn;
  const world = new World(subject, {
    seed: dice.integer(0, 2 ** 32),
    latencyMs: () => dice.spread(0.1, plan.maxLatencyMs),
    encodesMessages: plan.encodesMessages,
    tracesMessages,
  });
  const onUnhandled = (error: unknown): void => world.fail(error);
  world.timeline.realTurnMs = REAL_TURN_MS;
  process.on('unhandledRejection', onUnhandled);
  const violation = await runPlan(world, subject, plan).then(() => undefined, toViolation);
  process.off('unhandledRejection', onUnhandled);
  return { seed, violation, trace: world.trace };
}

async function runPlan<Client>(
  world: World<Client>,
  subject: Subject<Client>,
  plan: Plan,
): Promise<void> {
  const { faults, ...shape } = plan;
  world.trace.note(`plan: ${describeFields(shape)}`);
  world.trace.note(`faults: ${[...new Set(faults)].map(({ name }) => name).join(', ')}`);
  const fleet = new Fleet(world, plan);
  const run = { world, fleet, subject, plan };
  const target = new SimulatedTarget(run);
  const clients = new Clients(world, subject, plan);
  world.listener = {
    started: (_, process) => clients.addEmbedded(process),
    exited: (machine) => fleet.supervise(machine),
  };

  fleet.found();
  for (let count = 0; count < plan.remoteClients; count++) clients.addRemote();
  const injected = target.injectFaults();
  await world.run(plan.durationMs);
  world.trace.note('the faults heal');
  target.end();
  await new FinalChecks(run).run(injected, clients);
  if (subject.epilogues) await world.dice.pick(subject.epilogues)?.(run, clients.runs);
  // For a rejection in the last moments.
  await nextRealTurn();
  await world.run(0);
}
