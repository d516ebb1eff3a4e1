import type { Rumour } from '../../protocol/generated/gossip.ts';
import { MAX_META_BYTES, MAX_NAME_BYTES } from '../limits.ts';

/** A `suspect` has missed a probe, and still counts as a member until it is `dead`. */
export type MemberState = 'alive' | 'suspect' | 'dead' | 'left';

/** What a member tells all the others about itself. Up to 512 bytes as JSON. */
export type Meta = Readonly<Record<string, string>>;

/** What was known of a member at one moment. */
export interface Member {
  /** Unique in the cluster. */
  readonly id: string;
  /** The address that it advertises. */
  readonly address: string;
  /** Whether it answers. */
  readonly state: MemberState;
  /** What it tells about itself. */
  readonly meta: Meta;
}

/** A change to the list. */
export interface MemberEvent {
  /**
   * `join`: new, or back after it failed or left. `update`: another address or metadata.
   * `suspect`, then `recover` or `failure`: it missed a probe, and answered in time or did not.
   * `leave`: it said that it was leaving.
   */
  readonly type: 'join' | 'update' | 'suspect' | 'recover' | 'failure' | 'leave';
  /** The member as it is after the change. */
  readonly member: Member;
}

/** A rumour, whoever started it. */
export type MemberRecord = Omit<Rumour, 'accuser'>;

export function isLive(state: MemberState): boolean {
  return state === 'alive' || state === 'suspect';
}

export function toMember({ id, address, state, meta }: MemberRecord): Member {
  return { id, address, state, meta: meta === '' ? {} : JSON.parse(meta) };
}

/** For an id or the name of a cluster. */
export function isName(text: string): boolean {
  // A UTF-16 unit takes at most three bytes, so most names need no measuring.
  if (text.length <= MAX_NAME_BYTES / 3) return text !== '';
  return Buffer.byteLength(text) <= MAX_NAME_BYTES;
}

function isMeta(value: unknown): value is Meta {
  if (Object.prototype.toString.call(value) !== '[object Object]') return false;
  return Object.values(value as object).every((each) => typeof each === 'string');
}

export function encodeMeta(meta: Meta): string {
  return Object.keys(meta).length === 0 ? '' : JSON.stringify(meta);
}

/** What is wrong with it, if anything. */
export function problemOfMeta(meta: unknown): string | undefined {
  if (!isMeta(meta)) return 'must be an object whose values are strings';
  const bytes = Buffer.byteLength(encodeMeta(meta));
  if (bytes <= MAX_META_BYTES) return undefined;
  return `takes ${bytes} bytes as JSON, and the limit is ${MAX_META_BYTES}`;
}

export function isEncodedMeta(text: string): boolean {
  if (text === '') return true;
  try {
    return Buffer.byteLength(text) <= MAX_META_BYTES && isMeta(JSON.parse(text));
  } catch {
    return false;
  }
}
