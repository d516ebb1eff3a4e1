// A replicated counter. Each run adds one.
//   node examples/counter.js [directory]
import { RaftNode } from 'keelson/raft';

let total = 0;

const node = await RaftNode.start({
  dataDir: process.argv[2] ?? './counter-data',
  // For a cluster, add `id` and `members`, or `listenPeer` and `join`.
  stateMachine: {
    /** @param {{ add: number }} command */
    apply(command) {
      total += command.add;
      return total;
    },
    snapshot: () => new TextEncoder().encode(String(total)),
    restore(bytes) {
      total = Number(new TextDecoder().decode(bytes));
    },
  },
});

console.log('was', await node.read(() => total));
console.log('is', await node.propose({ add: 1 }));
await node.stop();
