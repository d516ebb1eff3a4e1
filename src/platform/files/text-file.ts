// Text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark.
import { createReadStream } from 'node:fs';

type Chunks = AsyncIterable<Uint8Array>;

const NEWLINE = /\r\n|\n|\r/;

/** The whole of a file, with `\n` for every line end. */
export function readTextFile(path: string, maxLength: number): Promise<string> {
  return readText(createReadStream(path), maxLength);
}

export async function readText(chunks: Chunks, maxLength: number): Promise<string> {
  const lines: string[] = [];
  let length = 0;
  for await (const line of linesOf(chunks, maxLength)) {
    length += line.length + 1;
    if (length > maxLength) throw new Error(`it is longer than ${maxLength} characters`);
    lines.push(line);
  }
  return lines.join('\n');
}

/** Each line without its end. It throws at bytes that are not text, and never guesses a code page. */
export async function* linesOf(chunks: Chunks, maxLineLength: number): AsyncGenerator<string> {
  let [number, partial, wasReturn] = [1, '', false];
  for await (const { text, isDamaged } of decoded(chunks)) {
    const pieces = (wasReturn && text.startsWith('\n') ? text.slice(1) : text).split(NEWLINE);
    if (text !== '') wasReturn = text.endsWith('\r');
    for (const [at, piece] of pieces.entries()) {
      partial += piece;
      if (partial.length > maxLineLength)
        throw new Error(`line ${number} is longer than ${maxLineLength} characters`);
      if (at === pieces.length - 1) break;
      yield partial;
      [number, partial] = [number + 1, ''];
    }
    if (isDamaged) throw new Error(`line ${number} is neither UTF-8 nor UTF-16; save it as UTF-8`);
  }
  if (partial !== '') yield partial;
}

/** After damage, the text is what came before it. */
async function* decoded(chunks: Chunks): AsyncGenerator<{ text: string; isDamaged: boolean }> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let head: Uint8Array = new Uint8Array();
  const decode = (bytes: Uint8Array, stream: boolean): { text: string; isDamaged: boolean } => {
    decoder ??= new TextDecoder(encodingOf(bytes), { fatal: true });
    try {
      return { text: decoder.decode(bytes, { stream }), isDamaged: false };
    } catch {
      // The first three can be the rest of a character that the last chunk began.
      const lenient = new TextDecoder(decoder.encoding).decode(bytes).replace(/^\uFFFD{1,3}/, '');
      return { text: lenient.split('\uFFFD')[0] ?? '', isDamaged: true };
    }
  };
  for await (const chunk of chunks) {
    head = head.length === 0 ? chunk : Buffer.concat([head, chunk]);
    if (!decoder && head.length < 2) continue;
    yield decode(head, true);
    head = new Uint8Array();
  }
  yield decode(head, false);
}

/** With no mark, UTF-16 shows by the zero half of its first character, which is ASCII in our formats. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}
