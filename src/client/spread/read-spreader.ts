import { setNewest } from '../../base/bounded-map.ts';
import { type ErrorCode, KeelsonError } from '../../base/errors.ts';
import type { Cancel } from '../../base/reply.ts';
import type { Platform } from '../../platform/platform.ts';
import type { RequestId } from '../../protocol/request-id.ts';
import {
  isWrite,
  type KeyRange,
  type Request,
  type RequestOf,
  type Response,
  type ResponseOf,
} from '../../protocol/requests.ts';
import type { View } from '../../protocol/service.ts';
import { type AttemptReply, replyThrough } from '../calls/channel.ts';
import type { Histories } from '../calls/histories.ts';
import type { Connection } from '../remote/connection.ts';
import { type Reader, Readers } from './readers.ts';
import { SeenRevisions, shardOfRequest } from './seen-revisions.ts';
import { sendInParts } from './split-gets.ts';

const MAX_REMEMBERED_SCANS = 1024;
/** These are about the request. Any other failure is held against the node. */
const OWN_FAILURES: readonly ErrorCode[] = [
  'COMPACTED',
  'FUTURE_REVISION',
  'PERMISSION_DENIED',
  'UNKNOWN_USER',
  'CROSS_SHARD',
];

type KeyRead = RequestOf<'get' | 'scan' | 'txn'>;
type Reply = AttemptReply<Response>;

/** The attempts at a read go round these. `confirmed` is a linearizable read on the main connection. */
const STAGES = ['spread', 'main', 'confirmed'] as const;

/**
 * Spreads a client's reads and watches over the nodes. The client itself checks that no answer is
 * older than what it has seen, so that holds whatever release a node runs, and whoever relays the call.
 */
export class ReadSpreader {
  readonly readers: Readers;
  readonly #histories: Histories;
  readonly #seen = new SeenRevisions();
  /** How many attempts at a call have come to nothing. */
  readonly #misses = new WeakMap<Reply, number>();
  /** A watcher sends the same range each time. It stays on a node, which remembers that its range was quiet. */
  readonly #watchers = new WeakMap<
    KeyRange,
    { readonly reader: Reader; readonly generation: number }
  >();
  /** The node that keeps a scan's revision readable for the next page. The least recent first. */
  readonly #scans = new Map<string, Reader>();

  constructor({ clock, random }: Platform, histories: Histories) {
    this.readers = new Readers(clock, random);
    this.#histories = histories;
    histories.changed.subscribe(() => {
      this.#seen.forget();
      this.readers.forget();
    });
  }

  /** `main` is the connection that a client which does not spread would use. */
  send(
    main: Connection,
    request: Request,
    id: RequestId | undefined,
    reply: Reply,
    token: string | undefined,
  ): Cancel | undefined {
    const { shards } = main.view as View;
    const { type } = request;
    if (type === 'changes') return this.#watch(main, request, reply, token);
    if (type === 'get' && shards > 0 && request.keys.length > 1) {
      const stage = this.#stageOf(reply);
      sendInParts(request, shards, reply, (part, each) =>
        this.#read(main, part, stage, each, token, reply),
      );
    } else if (type === 'get' || type === 'scan' || (type === 'txn' && !isWrite(request))) {
      this.#read(main, request, this.#stageOf(reply), reply, token, reply);
    } else {
      const { count } = this.#histories;
      const resolve = (response: Response): void => {
        if (count === this.#histories.count) this.#seen.answered(request, response, shards, main);
        reply.resolve(response);
      };
      return main.send(request, id, replyThrough(reply, resolve), token);
    }
    return undefined;
  }

  #stageOf(call: Reply): number {
    return this.#misses.get(call) ?? 0;
  }

  #read(
    main: Connection,
    request: KeyRead,
    misses: number,
    reply: Reply,
    token: string | undefined,
    call: Reply,
  ): void {
    const { consistency: usual, shards } = main.view as View;
    const shard = shardOfRequest(request, shards) ?? 1;
    const seen = this.#seen.of(shard);
    const asked = request.consistency ?? usual;
    // Release 0.1.0 does not say what its usual level is.
    const mayBeOld = (asked ?? 'eventual') === 'eventual' && !isOfPast(request);
    const doubt = mayBeOld ? seen.doubt : undefined;
    const isWitnessed = shards === 0 && doubt?.witness === main;
    const stage = doubt ? (isWitnessed ? 'main' : 'confirmed') : STAGES[misses % STAGES.length];
    const reader = (stage === 'spread' && this.#readerOf(request, shard)) || this.readers.of(main);
    const { connection } = reader;
    const isConfirmed = mayBeOld && stage === 'confirmed';
    // Another node may have a weaker usual level.
    const level = isConfirmed
      ? 'linearizable'
      : connection === main
        ? asked
        : (asked ?? 'linearizable');
    const isAsGiven = level === (request.consistency ?? connection.view?.consistency);
    const isChecked = mayBeOld && level !== 'linearizable';
    const { count } = this.#histories;

    const reject = (error: KeelsonError): void => {
      reader.pending--;
      this.#misses.set(call, misses + 1);
      // The node may allow no other level than its own.
      const isRefusedLevel = isConfirmed && !doubt && error.code === 'INVALID_REQUEST';
      if (connection === main && !isRefusedLevel) reply.reject(error);
      else reply.reject(this.#passOver(reader, error));
    };
    const resolve = (response: Response): void => {
      const { revision } = response as ResponseOf<KeyRead['type']>;
      reader.pending--;
      if (isChecked && revision < seen.revision) {
        this.#misses.set(call, misses + 1);
        reply.reject(this.#passOver(reader, isBehind(connection, revision, seen.revision)));
        return;
      }
      const isLatest = level === 'linearizable' || level === 'lease' || doubt !== undefined;
      if (count === this.#histories.count) this.#seen.saw(shard, revision, seen, isLatest);
      if (request.type === 'scan' && response.type === 'scan' && response.hasMore)
        this.#rememberScan(`${shard} ${request.revision || revision}`, reader);
      reply.resolve(response);
    };
    reader.pending++;
    this.readers.used();
    connection.send(
      isAsGiven ? request : { ...request, consistency: level },
      undefined,
      replyThrough(reply, resolve, reject),
      token,
      isChecked ? { minRevision: seen.revision, shard } : undefined,
    );
  }

  #readerOf(request: KeyRead, shard: number): Reader | undefined {
    const isPage = request.type === 'scan' && request.revision > 0;
    const pinning = isPage ? this.#scans.get(`${shard} ${request.revision}`) : undefined;
    return pinning && this.readers.answers(pinning) ? pinning : this.readers.nextForRead();
  }

  #rememberScan(name: string, reader: Reader): void {
    setNewest(this.#scans, name, reader, MAX_REMEMBERED_SCANS);
  }

  /** A watch holds its own position, so no node can take it back in time. */
  #watch(
    main: Connection,
    request: RequestOf<'changes'>,
    reply: Reply,
    token: string | undefined,
  ): Cancel {
    const { readers } = this;
    const misses = this.#stageOf(reply);
    const last = this.#watchers.get(request.range);
    const usual = last?.generation === readers.generation ? last.reader : readers.nextForWatch();
    const reader = (misses % 2 === 0 && usual) || readers.of(main);
    if (usual) this.#watchers.set(request.range, { reader: usual, generation: readers.generation });
    const shard = shardOfRequest(request, (main.view as View).shards) ?? 1;
    const [seen, { count }] = [this.#seen.of(shard), this.#histories];

    const resolve = (response: Response): void => {
      reader.polls.delete(move);
      if (count === this.#histories.count)
        this.#seen.saw(shard, (response as ResponseOf<'changes'>).revision, seen, false);
      reply.resolve(response);
    };
    const reject = (error: KeelsonError): void => {
      reader.polls.delete(move);
      this.#misses.set(reply, misses + 1);
      reply.reject(reader.connection === main ? error : this.#passOver(reader, error));
    };
    const end = (): void => {
      reader.polls.delete(move);
      cancel?.();
    };
    const move = (): void => {
      end();
      this.#misses.delete(reply);
      reply.reject(new KeelsonError('LEADER_CHANGED', `${reader.connection.address} lags`));
    };
    reader.polls.add(move);
    readers.used();
    const cancel = reader.connection.send(
      request,
      undefined,
      replyThrough(reply, resolve, reject),
      token,
    );
    return end;
  }

  /** Has the call sent again at once. Only the main connection's refusals are final. */
  #passOver(reader: Reader, cause: KeelsonError): KeelsonError {
    if (!OWN_FAILURES.includes(cause.code)) this.readers.shun(reader);
    return new KeelsonError('LEADER_CHANGED', cause.message, { cause });
  }
}

function isOfPast(request: KeyRead): boolean {
  return request.type !== 'txn' && request.revision > 0;
}

function isBehind({ address }: Connection, revision: number, seen: number): KeelsonError {
  const problem = `${address} is at revision ${revision}, and this client has seen ${seen}`;
  return new KeelsonError('CLUSTER_UNAVAILABLE', problem);
}
