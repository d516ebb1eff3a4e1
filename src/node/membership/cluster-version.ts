import { KeelsonError } from '../../base/errors.ts';
import { RELEASE } from '../../protocol/generated/release.ts';
import type { NodeId } from '../../protocol/ids.ts';
import { FIRST_RELEASE, needsUpgrade, type VersionRange } from '../../protocol/versions.ts';
import type { MetNodes } from './met-nodes.ts';

const RELEASE_NAME = /^[\w.+-]{1,64}$/;

/** The cluster's version as this node has applied it, and what each node that it has met can run. */
export class ClusterVersion {
  readonly #met: MetNodes;
  readonly #members: () => readonly NodeId[];
  readonly #raised: () => void;
  #current = 1;

  constructor(met: MetNodes, members: () => readonly NodeId[], raised: () => void) {
    this.#met = met;
    this.#members = members;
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
    const release = this.#met.get(id)?.release;
    if (release === '') return FIRST_RELEASE;
    return release && RELEASE_NAME.test(release) ? release : undefined;
  }

  /** A member that this node has met, and that keeps the cluster at version 1. */
  get holder(): NodeId | undefined {
    return this.#members().find((id) => this.limitOf(id) === 1);
  }

  /**
   * Why a feature of version 2 can't be used yet. New founders are at version 1 too, until they have
   * all met, so then the caller is to try again.
   */
  tooEarlyFor(feature: string): KeelsonError {
    const { holder } = this;
    if (holder !== undefined) return needsUpgrade(feature, holder);
    const problem = `${feature} needs version 2 of the cluster, which comes once every member is up`;
    return new KeelsonError('CLUSTER_UNAVAILABLE', problem);
  }

  /** The highest version that a node can run, and that its operator allows. */
  limitOf(id: NodeId): number | undefined {
    const software = this.#met.get(id);
    if (!software) return undefined;
    return Math.min(software.newestVersion, software.maxClusterVersion ?? Infinity);
  }
}
