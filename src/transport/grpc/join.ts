// The one exchange between a node that wants to join and a member.

import { KeelsonError, toKeelsonError } from '../../base/errors.ts';
import type { Clock } from '../../platform/clock.ts';
import { Admission, JoinRequest as WireRequest } from '../../protocol/generated/peer.ts';
import { decode, encode } from '../../protocol/protobuf/protobuf.ts';
import { checkVersions, PEER_VERSIONS } from '../../protocol/versions.ts';
import type { Pipe } from '../../rpc/pipe.ts';
import { checkChange } from '../message-checks.ts';
import type { Admitter, JoinRequest } from '../transport.ts';

export async function askToJoin(
  pipe: Pipe,
  request: JoinRequest,
  clock: Clock,
  timeoutMs: number,
): Promise<Admission> {
  const late = new KeelsonError('CONNECTION_TIMEOUT', `No answer within ${timeoutMs} ms`);
  const answer = firstMessage(pipe, (fail) => clock.after(timeoutMs, () => fail(late)));
  pipe.send(
    encode(WireRequest, { ...PEER_VERSIONS, change: request, application: request.application }),
  );
  try {
    return decode(Admission, await answer);
  } finally {
    pipe.close();
  }
}

export function answerJoin(pipe: Pipe, admit: Admitter | undefined): void {
  firstMessage(pipe)
    .then(async (message) => {
      const { change, application, ...versions } = decode(WireRequest, message);
      checkVersions('The joining node', versions, PEER_VERSIONS);
      checkChange({ ...change, action: 'add' });
      if (!admit) throw new KeelsonError('CLUSTER_UNAVAILABLE', 'The node is still starting');
      pipe.send(encode(Admission, await admit({ ...change, application }, versions)));
    })
    .catch((error) => pipe.close(toKeelsonError(error)));
}

function firstMessage(
  pipe: Pipe,
  deadline?: (fail: (error: KeelsonError) => void) => { cancel(): void },
): Promise<Uint8Array> {
  let timer: { cancel(): void } | undefined;
  return new Promise<Uint8Array>((resolve, reject) => {
    timer = deadline?.(reject);
    pipe.listen({ message: resolve, drained: () => {}, closed: reject });
  }).finally(() => timer?.cancel());
}
