// The exchanges of one request and one answer, which need no handshake: to join, and to ask who a node is.

import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import { withDeadline } from '../../platform/deadline.ts';
import * as wire from '../../protocol/generated/peer.ts';
import { decode, encode } from '../../protocol/protobuf/protobuf.ts';
import { checkVersions, PEER_VERSIONS } from '../../protocol/versions.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import { checkChange } from '../message-checks.ts';
import type {
  Admission,
  IdentityRequest,
  JoinRequest,
  PeerHandler,
  PeerIdentity,
} from '../transport.ts';

interface Wait {
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

export async function askToJoin(pipe: Pipe, request: JoinRequest, wait: Wait): Promise<Admission> {
  const { application } = request;
  const message = encode(wire.JoinRequest, { ...PEER_VERSIONS, change: request, application });
  return decode(wire.Admission, await ask(pipe, message, wait));
}

export function answerJoin(pipe: Pipe, handler: PeerHandler): void {
  answer(pipe, async (message) => {
    const { change, application, ...versions } = decode(wire.JoinRequest, message);
    checkVersions('The joining node', versions, PEER_VERSIONS);
    checkChange({ ...change, action: 'add' });
    return encode(wire.Admission, await handler.admit({ ...change, application }, versions));
  });
}

export function askIdentity(
  pipe: Pipe,
  request: IdentityRequest,
  wait: Wait,
): Promise<PeerIdentity | undefined> {
  return ask(pipe, encode(wire.IdentityRequest, request), wait)
    .then((message) => decode(wire.PeerIdentity, message))
    .catch(() => undefined);
}

export function answerIdentity(pipe: Pipe, handler: PeerHandler): void {
  answer(pipe, async (message) =>
    encode(wire.PeerIdentity, handler.identify(decode(wire.IdentityRequest, message))),
  );
}

async function ask(pipe: Pipe, request: Uint8Array, { clock, ...wait }: Wait): Promise<Uint8Array> {
  const late = (ms: number): KeelsonError =>
    new KeelsonError('CONNECTION_TIMEOUT', `No answer within ${ms} ms`);
  try {
    return await withDeadline(clock, wait, late, () => {
      const reply = firstMessage(pipe);
      pipe.send(request);
      return reply;
    });
  } finally {
    pipe.close();
  }
}

function answer(pipe: Pipe, replyTo: (request: Uint8Array) => Promise<Uint8Array>): void {
  firstMessage(pipe)
    .then(async (request) => pipe.send(await replyTo(request)))
    .catch((error) => pipe.close(toKeelsonError(error)));
}

function firstMessage(pipe: Pipe): Promise<Uint8Array> {
  return new Promise((resolve, reject) =>
    pipe.listen({ message: resolve, drained: () => {}, closed: reject }),
  );
}
