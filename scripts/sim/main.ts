// The simulations' command. docs/testing.md describes it.
import { dispatch } from '../dispatch.ts';

await dispatch({
  command: 'npm run sim',
  kind: 'simulation',
  folder: new URL('simulations/', import.meta.url),
  defaultName: 'seeds',
  summaries: {
    seeds: 'runs the shipped engine under simulated faults, or replays one seed',
    bugs: 'plants known bugs, and expects the simulator to catch each',
    mutants: 'spoils raft/ and node/ at random, and counts how often that is noticed',
    shards: 'counts the load on each node of a sharded store of 3, 9, 27 and 64 nodes',
    gossip: 'runs a thousand gossip members through packet loss and a failure',
  },
});
