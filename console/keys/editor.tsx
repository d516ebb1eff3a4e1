import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Bytes, Call, Item } from '../api.ts';
import { fromHex, fromText, shown, toEditable, toHex } from '../bytes.ts';
import { digits, number } from '../format.ts';
import { useAction } from '../hooks.ts';
import { Card, DangerButton, Problem } from '../parts.tsx';

interface EditorProps {
  call: Call;
  /** None for a new key. */
  item: Item | undefined;
  /** What the name of a new key begins as. */
  prefix: string;
  onReload(key: Bytes): void;
  onClose(): void;
  onDelete(): void;
}

interface Draft {
  readonly isHex: boolean;
  readonly text: string;
}

function draftOf(value: Bytes): Draft {
  const text = toEditable(value);
  return text === undefined ? { isHex: true, text: toHex(value) } : { isHex: false, text };
}

const bytesOf = ({ isHex, text }: Draft): Bytes => (isHex ? fromHex(text) : fromText(text));

export function Editor({ call, item, prefix, onReload, onClose, onDelete }: EditorProps): VNode {
  const [name, setName] = useState(item ? shown(item.key) : prefix);
  const [draft, setDraft] = useState(() => draftOf(item?.value ?? ''));
  const [ttl, setTtl] = useState(
    item?.remainingMs === undefined ? '' : String(Math.ceil(item.remainingMs / 1000) || 1),
  );
  const action = useAction();
  const form = useRef<HTMLFormElement>(null);
  useLayoutEffect(
    () => form.current?.querySelector<HTMLElement>(item ? 'textarea' : 'input')?.focus(),
    [item],
  );

  const seen = { key: item?.key ?? fromText(name), revision: item?.revision ?? 0 };
  const save = (): void =>
    action.run(async () => {
      await call('put', { ...seen, value: bytesOf(draft), ttlMs: 1000 * Number(ttl) });
      onClose();
    });
  const switchForm = (): void =>
    action.run(async () => {
      const next = draft.isHex
        ? draftOf(bytesOf(draft))
        : { isHex: true, text: toHex(bytesOf(draft)) };
      if (next.isHex && draft.isHex) throw new Error('These bytes cannot be edited as text');
      setDraft(next);
    });
  const shortcuts = ({ key, ctrlKey, metaKey }: KeyboardEvent): void => {
    if (key === 'Escape') onClose();
    if (key === 'Enter' && (ctrlKey || metaKey)) form.current?.requestSubmit();
  };

  const facts =
    item &&
    `version ${number(item.version)} · revision ${digits(item.revision)} · created at ${digits(item.createRevision)}`;
  return (
    <Card title={item ? 'Edit key' : 'New key'} aside={<span class="hint">{facts}</span>}>
      <form
        ref={form}
        onKeyDown={shortcuts}
        onSubmit={(event) => {
          event.preventDefault();
          save();
        }}
      >
        <label>
          Key
          <input
            class="data"
            value={name}
            readOnly={item !== undefined}
            required
            spellcheck={false}
            onInput={(event) => setName(event.currentTarget.value)}
          />
        </label>
        <label>
          {draft.isHex ? 'Value, in hexadecimal' : 'Value'}
          <textarea
            class="data"
            rows={7}
            value={draft.text}
            spellcheck={false}
            onInput={(event) => setDraft({ ...draft, text: event.currentTarget.value })}
          />
        </label>
        {item?.lease ? (
          <p class="hint">It ends with the lease {item.lease}.</p>
        ) : (
          <label>
            Expires after, in seconds
            <input
              type="number"
              min={1}
              placeholder="never"
              value={ttl}
              onInput={(event) => setTtl(event.currentTarget.value)}
            />
          </label>
        )}
        <Problem failure={action.failure} />
        <div class="buttons">
          <button type="submit" class="primary" aria-busy={action.isBusy}>
            Save
          </button>
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          {action.failure?.code === 'STALE_OPERATION' && (
            <button type="button" onClick={() => onReload(seen.key)}>
              Load the latest
            </button>
          )}
          <button type="button" onClick={switchForm}>
            {draft.isHex ? 'As text' : 'As hex'}
          </button>
          {item && (
            <DangerButton
              verb="Delete"
              onConfirm={() => action.run(() => call('delete', seen).then(onDelete))}
            />
          )}
        </div>
      </form>
    </Card>
  );
}
