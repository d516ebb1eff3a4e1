import type { ByteString } from '../../base/byte-string.ts';
import type { KeyValue } from '../../protocol/requests.ts';
import type { History, StoredChange } from '../state/history.ts';
import type { ChangeLog } from './change-log.ts';

/** The rows hold each version without its key. */
export function withKey(key: ByteString, stored: KeyValue): KeyValue {
  const { value, revision, createRevision, version, lease, expiresAtMs } = stored;
  return { key, value, revision, createRevision, version, lease, expiresAtMs };
}

/** A stretch of the log of changes. */
export class DiskHistory implements History {
  start: number;
  end: number;
  readonly #log: ChangeLog;

  constructor(log: ChangeLog, start: number, end: number) {
    this.start = start;
    this.end = end;
    this.#log = log;
  }

  positionOf(revision: number): number {
    return this.#log.positionOf(revision, this.start, this.end);
  }

  at(position: number): StoredChange {
    const log = this.#log;
    const { space, key, revision, links } = log.at(position);
    const read = (which: 'written' | 'replaced', at = position): KeyValue | undefined => {
      const version = log.versionsAt(at)[which];
      return version && withKey(key, version);
    };
    return {
      space,
      key,
      revision,
      entry: () => read('written'),
      previous: () => read('replaced'),
      original: () => read('replaced', log.firstFrom(links, this.positionOf(revision))),
    };
  }
}
