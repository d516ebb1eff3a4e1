import { codeOfNumber } from '../../src/base/errors.ts';
import { Store } from '../../src/kv/store.ts';
import { Command } from '../../src/protocol/generated/store.ts';
import { decode, encode } from '../../src/protocol/protobuf/protobuf.ts';
import { CLUSTER_VERSION } from '../../src/protocol/versions.ts';

/** A store with no node around it. Commands pass through their stored format. */
export class Replica {
  store = new Store();
  index = 0;
  term = 1;
  timeMs = 0;
  changes = [];

  /** Gives the response, or the code of a refusal. */
  apply(command) {
    const emit = (event) => event.type === 'revision' && this.changes.push(...event.changes);
    const context = {
      index: ++this.index,
      term: this.term,
      timeMs: this.timeMs,
      version: CLUSTER_VERSION,
      emit,
    };
    const response = this.store.apply(decode(Command, encode(Command, command)), context);
    return response?.type === 'refusal' ? codeOfNumber(response.code) : response;
  }

  get snapshot() {
    return Buffer.concat([...this.store.snapshot()]);
  }

  reload() {
    const { snapshot } = this;
    this.store = new Store();
    this.store.restore(snapshot);
  }
}
