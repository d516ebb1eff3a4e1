import { unreachable } from '../../base/errors.ts';
import type { Model } from './model.ts';

/** A call on one key of a store. `undefined` stands for an absent key. */
export type KeyValueCall = { readonly key: string } & (
  | { readonly type: 'get' | 'delete' }
  | { readonly type: 'put'; readonly value: string }
  | {
      readonly type: 'compareAndSwap';
      readonly expected: string | undefined;
      readonly value: string;
    }
);

/** The value from `get`, nothing from `put`, and from the others whether they changed the key. */
export type KeyValueOutput = string | boolean | undefined;

/** Keys that start out absent, and are independent of each other. */
export const keyValueModel: Model<string | undefined, KeyValueCall, KeyValueOutput> = {
  initial: undefined,
  keyOf: ({ key }) => key,
  fingerprint: (value) => (value === undefined ? '' : `=${value}`),
  step(value, call) {
    switch (call.type) {
      case 'get':
        return { state: value, output: value };
      case 'put':
        return { state: call.value, output: undefined };
      case 'delete':
        return { state: undefined, output: value !== undefined };
      case 'compareAndSwap': {
        const swapped = value === call.expected;
        return { state: swapped ? call.value : value, output: swapped };
      }
      default:
        return unreachable(call);
    }
  },
};
