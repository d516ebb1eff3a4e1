import type { VNode } from 'preact';
import { useCallback } from 'preact/hooks';
import type { Bytes, Call, Item, Position } from '../api.ts';
import { shown } from '../bytes.ts';
import { number, timeOfDay } from '../format.ts';
import { type Polled, usePoll } from '../hooks.ts';
import { Badge, Card, Problem } from '../parts.tsx';

const MAX_ROWS = 100;
const PAUSE_MS = 200;

interface Row {
  readonly id: number;
  readonly atMs: number;
  /** None where changes were left out. */
  readonly item: Item | undefined;
  /** A run of puts to one key is one row. */
  readonly times: number;
}

interface Changes {
  readonly positions: readonly Position[];
  /** The newest first. It is the same array until there is news. */
  readonly rows: readonly Row[];
}

export function useChanges(call: Call, prefix: Bytes): Polled<Changes> {
  const read = useCallback(
    async (signal: AbortSignal, last: Changes = { positions: [], rows: [] }): Promise<Changes> => {
      const { items, positions, hasGap } = await call(
        'changes',
        { prefix, positions: last.positions },
        signal,
      );
      return {
        positions,
        rows: [...items, ...(hasGap ? [undefined] : [])].reduce(withRow, last.rows),
      };
    },
    [call, prefix],
  );
  return usePoll(read, PAUSE_MS);
}

function withRow(rows: readonly Row[], item: Item | undefined): readonly Row[] {
  const [newest, ...older] = rows;
  const atMs = Date.now();
  if (newest?.item?.version && item?.version && newest.item.key === item.key) {
    return [{ id: newest.id, atMs, item, times: newest.times + 1 }, ...older];
  }
  return [{ id: (newest?.id ?? 0) + 1, atMs, item, times: 1 }, ...rows.slice(0, MAX_ROWS - 1)];
}

export function preview({ value, valueBytes }: Item): string {
  return shown(value, value.length < valueBytes);
}

export function Feed({ changes: { value, failure } }: { changes: Polled<Changes> }): VNode {
  return (
    <Card title="Changes" aside={value && !failure && <Badge tone="good">live</Badge>}>
      <Problem failure={failure} />
      {value?.rows.length === 0 && (
        <p class="empty">Changes to these keys appear here as they commit.</p>
      )}
      <ol class="feed">
        {value?.rows.map(({ id, atMs, item, times }) =>
          item ? (
            <li key={id}>
              {item.version === 0 ? (
                <Badge tone="bad">delete</Badge>
              ) : (
                <Badge tone="good">put</Badge>
              )}
              <b class="data">{shown(item.key)}</b>
              <time>{timeOfDay(atMs)}</time>
              <span class="data">{preview(item)}</span>
              <small>
                {times > 1 && `${number(times)} times · `}revision {number(item.revision)}
              </small>
            </li>
          ) : (
            <li key={id} class="gap">
              Some changes may be missing here
            </li>
          ),
        )}
      </ol>
    </Card>
  );
}
