import type { NodeId } from './ids.ts';

/**
 * - `paired`: once caught up, alone or with another, so that the number of voters stays odd.
 * - `alone`: once caught up.
 * - `manual`: when an operator says so.
 * - `never`: it is a replica.
 */
export type Promotion = 'paired' | 'alone' | 'manual' | 'never';

/** What an operator, or a node that joins, asks of the leader. */
export interface MemberChange {
  readonly action: 'add' | 'remove' | 'promote' | 'demote' | 'move' | 'transfer';
  /** With `add`, 0 has one assigned. */
  readonly id: NodeId;
  /** For `add` and `move`. */
  readonly address: string | undefined;
  /** For `add`. */
  readonly promotion: Promotion;
  /** For `add`, when the new node asks for itself. */
  readonly incarnation: string | undefined;
}
