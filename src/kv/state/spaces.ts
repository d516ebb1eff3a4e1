import { type ByteString, toText } from '../../base/byte-string.ts';

/** The id of a namespace. No key of one is in reach from another. */
export type Space = number;
export const PUBLIC_SPACE: Space = 0;

export interface SpaceKey {
  readonly space: Space;
  readonly key: ByteString;
}

/** Names a key in an error message. */
export function quoted(key: ByteString): string {
  return JSON.stringify(toText(key).slice(0, 100));
}

/** Names a key across namespaces. */
export function addressOf(space: Space, key: ByteString): string {
  return `${space}/${key}`;
}

export function keyAt(address: string): SpaceKey {
  const slash = address.indexOf('/');
  return { space: Number(address.slice(0, slash)), key: address.slice(slash + 1) as ByteString };
}
