import { setNewest } from '../../base/bounded-map.ts';
import type { NodeId } from '../../protocol/ids.ts';
import type { Software } from '../../protocol/versions.ts';
import type { Introduction } from '../../transport/transport.ts';

const MAX_REMEMBERED_NODES = 1024;

export type Met = Software & Pick<Introduction, 'name'>;

/** What each node has said of itself when this one last met it. It knows this node too. */
export class MetNodes {
  readonly own: Met;
  readonly #nodeId: NodeId;
  /** The least recently met first. */
  readonly #met = new Map<NodeId, Met>();

  constructor(nodeId: NodeId, own: Met) {
    this.own = own;
    this.#nodeId = nodeId;
  }

  greeted(id: NodeId, met: Met): void {
    setNewest(this.#met, id, met, MAX_REMEMBERED_NODES);
  }

  get(id: NodeId): Met | undefined {
    return id === this.#nodeId ? this.own : this.#met.get(id);
  }
}
