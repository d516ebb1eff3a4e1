import { GroupHost } from '../../src/framework/group-host/index.ts';
import { peerAddressOf } from '../../src/testing/simulator/cluster/machine.ts';
import { World } from '../../src/testing/simulator/cluster/world.ts';
import { counter } from './hosts.ts';

/** A counter that emits each total. */
function announcingCounter() {
  const machine = counter();
  const apply = (amount, { emit }) => {
    emit(machine.apply(amount));
    return machine.query();
  };
  return { ...machine, apply };
}

/** Runs `tell` against hosts that are ready. Simulated time passes whenever it waits. */
export async function hostStory(count, options, tell) {
  const start = async (own, runtime) => {
    const host = await GroupHost.startIn({ stateMachine: announcingCounter, ...own }, runtime);
    return { stopped: host.stopped, client: () => host, fingerprint: () => undefined };
  };
  const world = new World({ start }, { seed: 1, latencyMs: () => 1, encodesMessages: true });
  const ids = Array.from({ length: count }, (_, at) => at + 1);
  const members = Object.fromEntries(ids.map((id) => [id, peerAddressOf(id)]));
  const until = async (isSo) => {
    while (!(await isSo())) await world.sleep(5);
  };
  const host = (id) => world.machines.get(id).process?.instance?.client();
  const stage = {
    world,
    host,
    until,
    async join(id) {
      const joining = { listenPeer: peerAddressOf(id), join: [peerAddressOf(1)] };
      world.addMachine(id, { options: { ...options, ...joining } }).start();
      await until(() => host(id));
      return host(id);
    },
    async restart(id) {
      world.machines.get(id).losePower();
      world.machines.get(id).start();
      await until(() => host(id));
    },
  };
  const run = async () => {
    for (const id of ids) world.addMachine(id, { options: { ...options, members } }).start();
    await until(() => ids.every(host));
    await Promise.all(ids.map((id) => host(id).waitReady()));
    await tell(stage);
  };
  await world.finish(run(), 300_000, () => new Error('It did not end'));
}

/** Reads a stream in the background. `end` becomes `ended`, or the code of its failure. */
export function collect(stream) {
  const seen = { items: [], end: undefined };
  void (async () => {
    for await (const item of stream) seen.items.push(item);
  })().then(
    () => Object.assign(seen, { end: 'ended' }),
    ({ code }) => Object.assign(seen, { end: code }),
  );
  return seen;
}
