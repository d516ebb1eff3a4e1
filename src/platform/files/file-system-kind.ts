import { statfs } from 'node:fs/promises';

/** Linux's numbers for ext2 to ext4, XFS, Btrfs, ZFS, F2FS, bcachefs and tmpfs. */
const LOCAL_TYPES = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x1021994];
const OVERLAY_TYPE = 0x794c7630;

/** `local` if only one kernel at a time can mount it. `unknown` may be shared, or slow. */
export type FileSystemKind = 'local' | 'overlay' | 'unknown';

export async function fileSystemKindAt(path: string): Promise<FileSystemKind> {
  if (process.platform !== 'linux') return 'unknown';
  const { type = 0 } = (await statfs(path).catch(() => undefined)) ?? {};
  if (LOCAL_TYPES.includes(type >>> 0)) return 'local';
  return type === OVERLAY_TYPE ? 'overlay' : 'unknown';
}
