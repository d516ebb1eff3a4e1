// One process of bench/benchmarks/gossip.ts: a member with the default settings that reports what it sees.
import { Memberlist } from 'keelson/gossip';

export interface Report {
  readonly address: string;
  readonly alive: number;
  readonly dead: readonly string[];
}

const [id = '', ...seeds] = process.argv.slice(2);
const list = await Memberlist.start({ id, listen: '127.0.0.1:0' });
process.on('disconnect', () => void list.stop());
await list.join(seeds);

for await (const _ of list.watch({ initial: true })) {
  const dead = list.members('dead').map((member) => member.id);
  const report: Report = { address: list.address, alive: list.members('alive').length, dead };
  if (process.connected) process.send?.(report);
}
