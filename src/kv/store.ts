import { Command } from '../generated/store.ts';
import type { StateMachine } from '../node/state-machine.ts';
import type { ByteString } from '../platform/byte-string.ts';
import { unreachable } from '../platform/errors.ts';
import { decode } from '../platform/protobuf.ts';
import { orderedMap } from './ordered-map.ts';
import type { KeyValue, WriteResponse } from './requests.ts';

/** The keys and their values, with one revision that rises by one at each change. */
export class Store implements StateMachine<WriteResponse> {
  readonly #keys = orderedMap<KeyValue>();
  /** An empty store is at revision 1, as etcd's is. */
  #revision = 1;

  get revision(): number {
    return this.#revision;
  }

  get keyCount(): number {
    return this.#keys.size;
  }

  get(key: ByteString): KeyValue | undefined {
    return this.#keys.get(key);
  }

  apply(command: Uint8Array): WriteResponse {
    const write = decode(Command, command);
    switch (write.type) {
      case 'put':
        this.#put(write.key, write.value);
        return { type: 'put', revision: this.#revision };
      case 'delete': {
        const deleted = this.#keys.delete(write.key);
        if (deleted) this.#revision++;
        return { type: 'delete', deleted, revision: this.#revision };
      }
      case 'compareAndSwap': {
        const swapped = this.get(write.key)?.value === write.expected;
        if (swapped) this.#put(write.key, write.value);
        return { type: 'compareAndSwap', swapped, revision: this.#revision };
      }
      default:
        return unreachable(write);
    }
  }

  /** No result holds a key or a value. */
  resultBytes(): number {
    return 0;
  }

  #put(key: ByteString, value: ByteString): void {
    const previous = this.get(key);
    const revision = ++this.#revision;
    const createRevision = previous?.createRevision ?? revision;
    const version = (previous?.version ?? 0) + 1;
    this.#keys.set(key, { key, value, revision, createRevision, version });
  }
}
