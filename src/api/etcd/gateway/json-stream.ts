import { KeelsonError } from '../../../base/errors.ts';
import { BodyTooLarge, type HttpCall } from '../../http/routes.ts';

const [QUOTE, BACKSLASH, OPEN, CLOSE, SPACE] = Buffer.from('"\\{} ');

/** Cuts a body into the JSON objects that follow one another in it, as they arrive. */
export async function* objectsIn(call: HttpCall, maxBytes: number): AsyncGenerator<string> {
  const parts: Buffer[] = [];
  let [bytes, depth, isInString, isEscaped] = [0, 0, false, false];
  for await (const chunk of call.chunks(() => (depth > 0 ? bytes : undefined))) {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (++bytes > maxBytes) throw new BodyTooLarge(maxBytes);
      if (isEscaped) isEscaped = false;
      else if (isInString) [isInString, isEscaped] = [byte !== QUOTE, byte === BACKSLASH];
      else if (byte === OPEN) depth++;
      else if (depth === 0 && byte > (SPACE as number)) throw notObjects();
      else if (byte === QUOTE) isInString = true;
      else if (byte === CLOSE && --depth === 0) {
        yield Buffer.concat([...parts.splice(0), chunk.subarray(start, at + 1)]).toString();
        [start, bytes] = [at + 1, 0];
      }
    }
    // A copy, or a few bytes would keep their whole chunk. Space between objects is dropped.
    if (depth > 0) parts.push(start > 0 ? Buffer.from(chunk.subarray(start)) : chunk);
    else bytes = 0;
  }
  if (depth > 0) throw notObjects();
}

function notObjects(): KeelsonError {
  return new KeelsonError('INVALID_REQUEST', 'The body is not a sequence of complete JSON objects');
}
