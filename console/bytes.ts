// Keys and values are bytes. These turn them into text that is true to them, and back.
import type { Bytes } from './api.ts';

/** What would hide, or reorder its neighbours. */
const INVISIBLE = /[\p{Cc}\p{Bidi_Control}\u200b\ufeff]/gu;

const hexOf = (character: string): string => character.charCodeAt(0).toString(16).padStart(2, '0');

export function fromText(text: string): Bytes {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('');
}

/** Undefined unless it is UTF-8. With `isCut`, half a character at the end is dropped. */
export function toText(bytes: Bytes, isCut = false): string | undefined {
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  try {
    return decoder.decode(
      Uint8Array.from(bytes, (byte) => byte.charCodeAt(0)),
      { stream: isCut },
    );
  } catch {
    return undefined;
  }
}

/** One line, with escapes for whatever cannot be seen. */
export function shown(bytes: Bytes, isCut = false): string {
  const escaped = (character: string): string => {
    if (character === '\n') return '\\n';
    return character > '\xff'
      ? `\\u${hexOf(character).padStart(4, '0')}`
      : `\\x${hexOf(character)}`;
  };
  const text =
    toText(bytes, isCut)?.replace(INVISIBLE, escaped) ?? bytes.replace(/[^ -~]/g, escaped);
  return isCut ? `${text}…` : text;
}

/** Undefined unless a text area would give it back unchanged, which rules out a carriage return. */
export function toEditable(bytes: Bytes): string | undefined {
  const text = toText(bytes);
  return text === undefined || /[^\P{Cc}\n\t]/u.test(text) ? undefined : text;
}

export function toHex(bytes: Bytes): string {
  return Array.from(bytes, hexOf).join(' ');
}

export function fromHex(text: string): Bytes {
  const digits = text.replace(/\s/g, '');
  if (digits.length % 2 === 1 || /[^\da-f]/i.test(digits)) {
    throw new Error('Each byte is two hexadecimal digits, such as 4b');
  }
  return digits.replace(/../g, (pair) => String.fromCharCode(Number.parseInt(pair, 16)));
}
