import { toBytes } from '../../base/byte-string.ts';
import { KeelsonError } from '../../base/errors.ts';
import type { WaitOptions } from '../../base/wait.ts';
import type { RequestOf, ResponseTo } from '../../protocol/requests.ts';
import { checkOptions, type OptionNames, WAIT_OPTIONS } from '../option-names.ts';

/** Taking a snapshot is part of a request, and a large one takes a while. */
export const BACKUP_TIMEOUT_MS = 120_000;

/** The options of `backup`. `timeoutMs` is for each piece, and is 120,000 by default. */
export interface BackupOptions extends WaitOptions {
  /** Take what has been applied so far, so that it works with no quorum. */
  readonly allowStale?: boolean | undefined;
  /** Where there are many groups, `totalBytes` is an estimate until the end. */
  readonly onProgress?: ((doneBytes: number, totalBytes: number) => void) | undefined;
}

const BACKUP_OPTIONS: OptionNames<BackupOptions> = {
  allowStale: true,
  onProgress: true,
  ...WAIT_OPTIONS,
};

export type BackupRequest = RequestOf<'backup'>;
export type BackupPiece = ResponseTo<BackupRequest>;

/** Asks for the pieces of a backup, one after another. */
export async function* readBackup(
  method: string,
  call: (request: BackupRequest, options: WaitOptions) => Promise<BackupPiece>,
  options: BackupOptions,
): AsyncGenerator<Uint8Array, void> {
  checkOptions(method, options, BACKUP_OPTIONS);
  const { signal, timeoutMs = BACKUP_TIMEOUT_MS, allowStale: allowsStale = false } = options;
  for (let [fingerprint, offset, totalBytes] = [0, 0, 1]; offset < totalBytes; ) {
    const request = { type: 'backup', fingerprint, offset, allowsStale } as const;
    const piece = await call(request, { signal, timeoutMs });
    if (piece.data.length === 0)
      throw new KeelsonError(
        'DATA_CORRUPTION',
        'The node sent less of its snapshot than the size that it announced',
      );
    ({ fingerprint, totalBytes } = piece);
    offset += piece.data.length;
    options.onProgress?.(offset, totalBytes);
    yield toBytes(piece.data);
  }
}
