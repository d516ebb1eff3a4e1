import { deserialize, serialize } from 'node:v8';

/** A state machine that keeps each command that it is given. */
export function listMachine() {
  let list = [];
  return {
    apply: (command) => list.push(command),
    query: () => list,
    snapshot: () => serialize(list),
    restore(bytes) {
      list = deserialize(bytes);
    },
  };
}
