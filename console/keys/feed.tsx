import type { VNode } from 'preact';
import { useCallback, useEffect, useState } from 'preact/hooks';
import type { Bytes, Call, Change, Item, Position } from '../api.ts';
import { shown } from '../bytes.ts';
import { digits, number, timeOfDay } from '../format.ts';
import { type Polled, usePoll } from '../hooks.ts';
import { Badge, Card, Problem } from '../parts.tsx';

const MAX_ROWS = 100;
const PAUSE_MS = 200;
/** A node that is up to date answers in about a second, even with nothing to tell. */
const LATE_MS = 3000;
/** How long after a gap the feed says that it is skipping, so that the word does not flicker. */
const SKIPPING_MS = 2000;

interface Row {
  readonly id: number;
  /** When the page heard of it. None if it happened before the feed began. */
  readonly atMs: number | undefined;
  readonly change: Change;
  /** A run of puts to one key is one row. */
  readonly times: number;
}

interface Changes {
  readonly positions: readonly Position[];
  /** The newest first. It is the same array until there is news. */
  readonly rows: readonly Row[];
  readonly answeredAtMs: number;
  readonly skippedAtMs: number;
}

export function useChanges(call: Call, prefix: Bytes): Polled<Changes> {
  const read = useCallback(
    async (signal: AbortSignal, last: Changes | undefined): Promise<Changes> => {
      const asked = { prefix, positions: last?.positions ?? [] };
      const { changes, positions } = await call('changes', asked, signal);
      const nowMs = Date.now();
      return {
        positions,
        rows: changes.reduce((rows, each) => withRow(rows, each, last && nowMs), last?.rows ?? []),
        answeredAtMs: nowMs,
        skippedAtMs: last && changes.includes('gap') ? nowMs : (last?.skippedAtMs ?? 0),
      };
    },
    [call, prefix],
  );
  return usePoll(read, PAUSE_MS);
}

function withRow(rows: readonly Row[], change: Change, atMs: number | undefined): readonly Row[] {
  const [newest, ...older] = rows;
  if (newest && isRepeat(newest.change, change))
    return [{ id: newest.id, atMs, change, times: newest.times + 1 }, ...older];
  return [{ id: (newest?.id ?? 0) + 1, atMs, change, times: 1 }, ...rows.slice(0, MAX_ROWS - 1)];
}

function isRepeat(earlier: Change, later: Change): boolean {
  if (earlier === 'gap' || later === 'gap') return earlier === later;
  return earlier.version > 0 && later.version > 0 && earlier.key === later.key;
}

export function preview({ value, valueBytes }: Item): string {
  return shown(value, value.length < valueBytes);
}

export function Feed({ changes: { value, failure } }: { changes: Polled<Changes> }): VNode {
  return (
    <Card title="Changes" aside={value && !failure && <Pace changes={value} />}>
      <Problem failure={failure} />
      {!value && !failure && <p class="empty">Asking for the recent changes…</p>}
      {value?.rows.length === 0 && (
        <p class="empty">There is no recent change to show. New ones appear here as they commit.</p>
      )}
      <ol class="feed">
        {value?.rows.map(({ id, atMs, change, times }) =>
          change === 'gap' ? (
            <li key={id} class="gap">
              Some changes may be missing here
            </li>
          ) : (
            <li key={id} class={atMs === undefined ? '' : 'news'}>
              {change.version === 0 ? (
                <Badge tone="bad">delete</Badge>
              ) : (
                <Badge tone="good">put</Badge>
              )}
              <b class="data">{shown(change.key)}</b>
              {atMs === undefined ? <small>earlier</small> : <time>{timeOfDay(atMs)}</time>}
              <span class="data">{preview(change)}</span>
              <small>
                {times > 1 && `${number(times)} times · `}
                {change.shard > 0 && `shard ${change.shard} · `}revision {digits(change.revision)}
              </small>
            </li>
          ),
        )}
      </ol>
    </Card>
  );
}

/** The feed is live only while it shows every change, and its node keeps answering for the present. */
function Pace({ changes }: { changes: Changes }): VNode {
  const [late, setLate] = useState<Changes>();
  useEffect(() => {
    const timer = setTimeout(() => setLate(changes), LATE_MS);
    return () => clearTimeout(timer);
  }, [changes]);
  if (late === changes) return <Badge tone="warn">behind</Badge>;
  const isSkipping = changes.answeredAtMs - changes.skippedAtMs < SKIPPING_MS;
  return isSkipping ? <Badge tone="warn">skipping</Badge> : <Badge tone="good">live</Badge>;
}
