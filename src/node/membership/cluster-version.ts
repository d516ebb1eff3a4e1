import { KeelsonError } from '../../base/errors.ts';
import { RELEASE } from '../../protocol/generated/release.ts';
import type { NodeId } from '../../protocol/ids.ts';
import {
  FIRST_RELEASE,
  PEER_VERSIONS,
  type Software,
  type VersionRange,
} from '../../protocol/versions.ts';
import type { HandshakeHandler } from '../../transport/transport.ts';

const MAX_REMEMBERED_NODES = 1024;
const RELEASE_NAME = /^[\w.+-]{1,64}$/;

/** The cluster's version as this node has applied it, and what each node that it has met can run. */
export class ClusterVersion implements HandshakeHandler {
  readonly own: Software;
  readonly #nodeId: NodeId;
  readonly #raised: () => void;
  /** The least recently met first. */
  readonly #met = new Map<NodeId, Software>();
  #current = 1;

  constructor(nodeId: NodeId, maxClusterVersion: number | undefined, raised: () => void) {
    this.own = { ...PEER_VERSIONS, release: RELEASE, maxClusterVersion };
    this.#nodeId = nodeId;
    this.#raised = raised;
  }

  get current(): number {
    return this.#current;
  }

  /** Told of each membership of the main group as it is applied. */
  applied(version: number): void {
    if (version <= this.#current) return;
    this.#current = version;
    this.#raised();
  }

  greeted(id: NodeId, software: Software): void {
    if (this.#met.get(id) !== software) {
      this.#met.delete(id);
      this.#met.set(id, software);
      const [oldest = id] = this.#met.keys();
      if (this.#met.size > MAX_REMEMBERED_NODES) this.#met.delete(oldest);
    }
    this.checkCanRun(`Node ${id}`, software);
  }

  /** Throws if a node's release is too old for the cluster. */
  checkCanRun(who: string, { newestVersion }: Pick<VersionRange, 'newestVersion'>): void {
    if (newestVersion >= this.#current) return;
    const problem = `${who} can run cluster versions up to ${newestVersion}, and the cluster is at version ${this.#current}`;
    throw new KeelsonError(
      'UNSUPPORTED_VERSION',
      `${problem}; upgrade it to release ${RELEASE} or later`,
    );
  }

  releaseOf(id: NodeId): string | undefined {
    const release = this.#softwareOf(id)?.release;
    if (release === '') return FIRST_RELEASE;
    return release && RELEASE_NAME.test(release) ? release : undefined;
  }

  /** The highest version that a node can run, and that its operator allows. */
  limitOf(id: NodeId): number | undefined {
    const software = this.#softwareOf(id);
    if (!software) return undefined;
    return Math.min(software.newestVersion, software.maxClusterVersion ?? Infinity);
  }

  #softwareOf(id: NodeId): Software | undefined {
    return id === this.#nodeId ? this.own : this.#met.get(id);
  }
}
