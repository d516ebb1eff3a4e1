import { KeelsonError } from '../../base/errors.ts';
import { checkEndpoint } from '../../platform/sockets/address.ts';
import type { Hello } from '../../protocol/generated/peer.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { checkVersions, PEER_VERSIONS, type Software } from '../../protocol/versions.ts';
import type { Lane } from '../peer-messages.ts';
import type { TransportOwner } from '../transport.ts';

export function helloFrom(
  owner: TransportOwner,
  software: Software,
  to: NodeId,
  lane: Lane,
): Hello {
  const { id: from, incarnation, clusterId, peerAddress, clientAddress } = owner;
  return { ...software, clusterId, from, incarnation, to, lane, peerAddress, clientAddress };
}

/** Throws unless the sender is a peer that meant to reach this node. */
export function checkHello(hello: Hello, { id, clusterId }: TransportOwner): void {
  checkVersions(`Node ${hello.from}`, hello, PEER_VERSIONS);
  if (hello.clusterId !== clusterId) {
    const theirs = JSON.stringify(hello.clusterId.slice(0, 64));
    const problem = `Node ${hello.from} is of cluster ${theirs}, and node ${id} of "${clusterId}"`;
    throw new KeelsonError(
      'CLUSTER_MISMATCH',
      `${problem}; founders need the same members, and all or none of them a root password`,
    );
  }
  if (hello.to !== id || hello.from === id || hello.from === 0) {
    const problem = `Node ${hello.from} looked for node ${hello.to}, and reached node ${id}`;
    throw new KeelsonError('CLUSTER_MISMATCH', problem);
  }
  for (const address of [hello.peerAddress, hello.clientAddress]) {
    if (address !== undefined) checkEndpoint(address);
  }
}
