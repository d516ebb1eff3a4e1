import type { ByteString } from '../../base/byte-string.ts';
import type { Reply } from '../../base/reply.ts';
import type { WaitOptions } from '../../base/wait.ts';
import { prefixRange } from '../../protocol/ranges.ts';
import type { KeyRange, Request, Response, ResponseTo } from '../../protocol/requests.ts';
import type { Peeked } from '../../protocol/service.ts';
import { Scope, type Started } from '../calls/scope.ts';
import type { Session } from '../coordination/session.ts';

/** Puts a prefix before the keys of each request, and takes it off those of each response. */
export class PrefixedScope extends Scope {
  readonly outer: Scope;
  readonly #prefix: ByteString;
  /** A client that spreads its watchers knows each by its range, so that must stay the same object. */
  readonly #watched = new WeakMap<KeyRange, KeyRange>();

  constructor(outer: Scope, prefix: ByteString) {
    super(outer.context);
    this.outer = outer;
    this.#prefix = prefix;
  }

  override get closings(): readonly AbortSignal[] {
    return this.outer.closings;
  }

  override storedRange(range: KeyRange): KeyRange {
    return this.outer.storedRange(this.#outerRange(range));
  }

  override map<R extends Request, Value>(
    request: R,
    options: WaitOptions,
    map: (response: ResponseTo<R>) => Value,
  ): Promise<Value> {
    return this.outer.map(this.#added(request), options, (response) =>
      map(this.#removed(response)),
    );
  }

  override start(request: Request, outcome: Reply<Response>): Started {
    return this.outer.start(this.#added(request), {
      resolve: (response) => outcome.resolve(this.#removed(response)),
      reject: (error) => outcome.reject(error),
    });
  }

  override peek(): Peeked {
    return 'later';
  }

  override session(options: WaitOptions): Promise<Session> {
    return this.outer.session(options);
  }

  /** The prefix itself would be the empty key, so no range holds it. */
  #outerRange({ start, end }: KeyRange): KeyRange {
    return {
      start: (this.#prefix + (start || '\0')) as ByteString,
      end: end === undefined ? prefixRange(this.#prefix).end : ((this.#prefix + end) as ByteString),
    };
  }

  #added<R extends Request>(given: R): R;
  #added(request: Request): Request {
    // An empty key stays empty, and is refused as anywhere.
    const add = (key: ByteString): ByteString => key && ((this.#prefix + key) as ByteString);
    if (request.type === 'txn') {
      return {
        ...request,
        conditions: request.conditions.map((each) => ({
          ...each,
          range: this.#outerRange(each.range),
        })),
        success: request.success.map((each) => this.#added(each)),
        failure: request.failure.map((each) => this.#added(each)),
      };
    }
    if ('keys' in request) return { ...request, keys: request.keys.map(add) };
    if ('key' in request) return { ...request, key: add(request.key) };
    if (request.type === 'changes') {
      const range = this.#watched.get(request.range) ?? this.#outerRange(request.range);
      this.#watched.set(request.range, range);
      return { ...request, range };
    }
    return 'range' in request ? { ...request, range: this.#outerRange(request.range) } : request;
  }

  #removed<R extends Response>(given: R): R;
  #removed(response: Response): Response {
    const { length } = this.#prefix;
    const isInside = (key: ByteString): boolean =>
      key.length > length && key.startsWith(this.#prefix);
    const cut = (key: ByteString): ByteString => key.slice(length) as ByteString;
    const inner = <Keyed extends { readonly key: ByteString }>(item: Keyed): Keyed => ({
      ...item,
      key: cut(item.key),
    });
    switch (response.type) {
      case 'get':
      case 'scan':
        return { ...response, found: response.found.map(inner) };
      case 'txn':
        return { ...response, responses: response.responses.map((each) => this.#removed(each)) };
      case 'changes': {
        const events = response.events.map(({ entry, previous }) => ({
          entry: inner(entry),
          previous: previous && inner(previous),
        }));
        return { ...response, events };
      }
      case 'inspectLease':
        return { ...response, keys: response.keys.filter(isInside).map(cut) };
      case 'listLocks':
        return { ...response, locks: response.locks.filter(({ key }) => isInside(key)).map(inner) };
      default:
        return response;
    }
  }
}
