// Running a state machine that a user wrote: its program, and the calls to it.
import { isUint8Array } from 'node:util/types';
import { messageOf } from '../base/errors.ts';
import type { Reply } from '../base/reply.ts';
import { DEFAULT_TIMEOUT_MS, type WaitOptions } from '../base/wait.ts';
import { consistencyArgument, invalidArgument } from '../client/arguments.ts';
import { Calls } from '../client/calls/calls.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS } from '../client/option-names.ts';
import { invalidConfig } from '../config/schema.ts';
import type { CallCounts } from '../kv/serving/call-counts.ts';
import type { Codec, Program, StateMachine } from '../node/apply/state-machine.ts';
import type { Group } from '../node/group.ts';
import type { Platform } from '../platform/platform.ts';
import type { Consistency } from '../protocol/consistency.ts';
import { REQUEST_BYTES_CEILING } from '../protocol/limits.ts';
import type { RequestId } from '../protocol/request-id.ts';
import { structuredCodec } from './structured-codec.ts';

/** A state machine, and how its commands and results are stored. */
export interface MachineOptions<Command, Result, Event> {
  /** What the cluster replicates. Give each start of a node a new one. */
  readonly stateMachine: StateMachine<Command, Result, Event>;
  /** For commands. By default the structured clone format. */
  readonly codec?: Codec<NoInfer<Command>> | undefined;
  /** For the recent results, which snapshots hold to answer retries. By default the same format. */
  readonly resultCodec?: Codec<Awaited<NoInfer<Result>>> | undefined;
}

/** The options of `propose`. */
export interface ProposeOptions extends WaitOptions {
  /** With `false`, a node that does not lead answers `NOT_LEADER`. By default the option `forwarding`. */
  readonly forward?: boolean | undefined;
}

/** The options of a read of a state machine. */
export interface MachineReadOptions extends WaitOptions {
  /** `linearizable` by default. */
  readonly consistency?: Consistency | undefined;
}

const PROPOSE_OPTIONS: OptionNames<ProposeOptions> = { forward: true, ...WAIT_OPTIONS };

export const MACHINE_READ_OPTIONS: OptionNames<MachineReadOptions> = {
  consistency: true,
  ...WAIT_OPTIONS,
};

type MachineRequest =
  | { readonly command: Uint8Array; readonly forward: boolean | undefined }
  | { readonly consistency: Consistency };

export function programOf<Command, Result, Event>(
  options: MachineOptions<Command, Result, Event>,
): Program<Awaited<Result>> {
  const {
    stateMachine,
    codec = structuredCodec,
    resultCodec = structuredCodec as Codec<Awaited<Result>>,
  } = options;
  const need = (name: string, holder: object, methods: readonly string[]): void => {
    const missing = methods.find(
      (method) => typeof (holder as Record<string, unknown>)?.[method] !== 'function',
    );
    if (missing) throw invalidConfig(`Option ${name} needs the method ${missing}`);
  };
  need('stateMachine', stateMachine, ['apply', 'snapshot', 'restore']);
  need('codec', codec, ['encode', 'decode']);
  need('resultCodec', resultCodec, ['encode', 'decode']);
  return {
    stateMachine: stateMachine as Program<Result>['stateMachine'],
    commands: codec,
    results: resultCodec,
  };
}

/** What a user's codec gives is decoded once here, because a command that fails to would stop every node. */
export function encodeArgument<Value>(
  name: string,
  value: Value,
  codec: Codec<Value> | undefined,
  maxBytes: number = REQUEST_BYTES_CEILING,
): Uint8Array {
  let bytes: Uint8Array;
  try {
    bytes = (codec ?? structuredCodec).encode(value);
    if (!isUint8Array(bytes)) throw new TypeError('the codec must give a Uint8Array');
    codec?.decode(bytes);
  } catch (cause) {
    throw invalidArgument(`The ${name} cannot be encoded: ${messageOf(cause)}`);
  }
  if (bytes.length > maxBytes)
    throw invalidArgument(`The ${name} has ${bytes.length} bytes; the limit is ${maxBytes}`);
  // A copy, since a retry may come after the codec or the caller has reused the buffer.
  return codec ? Buffer.from(bytes) : bytes;
}

/** The calls to one group, each retried until its deadline. A command applies once. */
export class MachineCalls<Command, Result> {
  readonly #calls: Calls<MachineRequest, Result | undefined>;
  readonly #codec: Codec<Command> | undefined;
  readonly #counts: CallCounts | undefined;

  constructor(
    group: Group<Result>,
    platform: Platform,
    codec: Codec<Command> | undefined,
    counts?: CallCounts,
  ) {
    this.#counts = counts;
    this.#codec = codec;
    this.#calls = new Calls<MachineRequest, Result | undefined>({
      platform,
      timeoutMs: DEFAULT_TIMEOUT_MS,
      isWrite: (request) => 'command' in request,
      bytesOf: (request) => ('command' in request ? request.command.length : 0),
      target: {
        get appliedIndex(): number {
          return group.appliedIndex;
        },
        send(request, id, reply): undefined {
          if ('command' in request)
            group.write(id as RequestId, request.command, reply, { forwards: request.forward });
          else
            group.read(request.consistency, {
              resolve: () => reply.resolve(undefined),
              reject: (error) => reply.reject(error),
            });
        },
      },
    });
  }

  propose(command: Command, options: ProposeOptions): Promise<Result> {
    return new Promise((resolve, reject) => {
      const { forward } = checkOptions('propose', options, PROPOSE_OPTIONS);
      const request = { command: encodeArgument('command', command, this.#codec), forward };
      this.#start(request, options, {
        resolve: (result) => resolve(result as Result),
        reject,
      });
    });
  }

  read<Value>(look: () => Value, options: MachineReadOptions): Promise<Awaited<Value>> {
    return new Promise((resolve, reject) => {
      checkOptions('read', options, MACHINE_READ_OPTIONS);
      if (typeof look !== 'function')
        throw invalidArgument('read takes a function that looks at the state');
      // At once, before anything else is applied or restored.
      const lookNow = (): void => {
        try {
          resolve(look() as Awaited<Value>);
        } catch (error) {
          reject(error);
        }
      };
      this.#start(
        { consistency: consistencyArgument(options.consistency) ?? 'linearizable' },
        options,
        { resolve: lookNow, reject },
      );
    });
  }

  #start(request: MachineRequest, options: WaitOptions, reply: Reply<Result | undefined>): void {
    const operation = 'command' in request ? 'propose' : 'read';
    this.#calls.start(request, options, this.#counts?.countOfMachine(operation, reply) ?? reply);
  }
}
