import type { VNode } from 'preact';
import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import type { Bytes, Call, Item } from '../api.ts';
import { fromText, shown } from '../bytes.ts';
import { digits, duration, size } from '../format.ts';
import { useAction, usePoll } from '../hooks.ts';
import { Card, Problem, Table } from '../parts.tsx';
import { Editor } from './editor.tsx';
import { Feed, preview, useChanges } from './feed.tsx';

/** The feed says when to read the list again. This is for a node that refuses watches. */
const LIST_PAUSE_MS = 5000;

export function KeysPage({ call }: { call: Call }): VNode {
  const [filter, setFilter] = useState('');
  /** The last key of each page before this one. */
  const [trail, setTrail] = useState<readonly Bytes[]>([]);
  const [editing, setEditing] = useState<{ item: Item | undefined }>();
  const opener = useRef<HTMLElement | null>(null);
  const search = useRef<HTMLInputElement>(null);
  const opening = useAction();

  const [prefix, after] = [fromText(filter), trail.at(-1)];
  const read = useCallback(
    (signal: AbortSignal) => call('keys', { prefix, after }, signal),
    [call, prefix, after],
  );
  const { value: page, failure, refresh } = usePoll(read, LIST_PAUSE_MS);
  const changes = useChanges(call, prefix);
  useEffect(refresh, [changes.value?.rows]);

  const open = (key: Bytes | undefined, from = opener.current): void =>
    opening.run(async () => {
      const item = key === undefined ? undefined : (await call('get', { key })).item;
      if (key !== undefined && !item) throw new Error(`${shown(key)} has been deleted`);
      opener.current = from;
      setEditing({ item });
    });
  const close = (): void => {
    setEditing(undefined);
    refresh();
    (opener.current?.isConnected ? opener.current : search.current)?.focus();
  };
  const narrow = (text: string): void => {
    setFilter(text);
    setTrail([]);
  };

  const items = page?.items ?? [];
  // A button that is removed or disabled would drop the focus, so these stay while a page loads.
  const isPaged = useRef(false);
  if (page) isPaged.current = page.hasMore || trail.length > 0;
  const tools = (
    <div class="tools">
      <input
        ref={search}
        type="search"
        class="data"
        aria-label="Prefix"
        placeholder="Keys that begin with…"
        spellcheck={false}
        value={filter}
        onInput={(event) => narrow(event.currentTarget.value)}
      />
      <button
        type="button"
        class="primary"
        onClick={(event) => open(undefined, event.currentTarget)}
      >
        New key
      </button>
    </div>
  );
  return (
    <div class="keys">
      <Card
        title="Keys"
        class={hasLongRevisions(items) ? 'list long-revisions' : 'list'}
        aside={tools}
      >
        <Problem failure={opening.failure ?? failure} />
        <Table
          headings={['Key', 'Value', '#Size', '#Revision']}
          empty={page && (filter ? 'No key begins with that.' : 'There are no keys yet.')}
        >
          {items.map((item) => (
            <tr key={item.key} class={item.key === editing?.item?.key ? 'chosen' : ''}>
              <th scope="row">
                <button
                  type="button"
                  class="data link"
                  onClick={(event) => open(item.key, event.currentTarget)}
                >
                  {shown(item.key)}
                </button>
                {item.lease && <small>on a lease</small>}
                {item.remainingMs !== undefined && (
                  <small>expires in {duration(item.remainingMs)}</small>
                )}
              </th>
              <td class="data value">{preview(item)}</td>
              <td class="number">{size(item.valueBytes)}</td>
              <td class="number">{digits(item.revision)}</td>
            </tr>
          ))}
        </Table>
        {isPaged.current && (
          <footer>
            <span class="hint">Page {trail.length + 1}</span>
            <button
              type="button"
              aria-disabled={trail.length === 0}
              onClick={() => setTrail(trail.slice(0, -1))}
            >
              Previous
            </button>
            <button
              type="button"
              aria-disabled={page?.hasMore === false}
              onClick={() =>
                page?.hasMore && setTrail([...trail, ...items.slice(-1).map(({ key }) => key)])
              }
            >
              Next
            </button>
          </footer>
        )}
      </Card>
      <div class="side">
        {editing && (
          <Editor
            key={`${editing.item?.revision} ${editing.item?.key}`}
            call={call}
            item={editing.item}
            prefix={filter}
            onReload={open}
            onClose={close}
            onDelete={() => {
              // Its row is about to go, and would take the focus along.
              opener.current = null;
              close();
            }}
          />
        )}
        <Feed changes={changes} />
      </div>
    </div>
  );
}

/** The usual column has room for seven digits. After a restore, a revision has sixteen. */
function hasLongRevisions(items: readonly Item[]): boolean {
  return items.some(({ revision }) => revision >= 1e7);
}
