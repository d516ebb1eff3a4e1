// The Huffman code of HPACK (RFC 7541, appendix B). It is canonical, so the symbols of each length give it whole.
import { malformed } from '../../protocol/protobuf/protobuf.ts';

/** Stands for each byte that is not printable ASCII. No header that we read may hold one. */
const OTHER = '\xff';

/** By the length of their codes in bits, and then in the order of the codes. The very last code is left out: it must not occur. */
const SYMBOLS_BY_BITS: Readonly<Record<number, string>> = {
  5: '012aceiost',
  6: ' %-./3456789=A_bdfghlmnpru',
  7: ':BCDEFGHIJKLMNOPQRSTUVWYjkqvwxyz',
  8: '&*,;XZ',
  10: '!"()?',
  11: "'+|",
  12: '#>',
  13: `${OTHER}$@[]~`,
  14: '^}',
  15: '<`{',
  19: `\\${OTHER.repeat(2)}`,
  20: OTHER.repeat(8),
  21: OTHER.repeat(13),
  22: OTHER.repeat(26),
  23: OTHER.repeat(29),
  24: OTHER.repeat(12),
  25: OTHER.repeat(4),
  26: OTHER.repeat(15),
  27: OTHER.repeat(19),
  28: OTHER.repeat(29),
  30: OTHER.repeat(3),
};
const LONGEST_BITS = 30;
const SYMBOLS = Array.from({ length: LONGEST_BITS + 1 }, (_, bits) => SYMBOLS_BY_BITS[bits] ?? '');

/** Gives a character for each byte that was encoded. Fails with `MALFORMED_MESSAGE`. */
export function decodeHuffman(encoded: Uint8Array): string {
  const decoded = Buffer.allocUnsafe(2 * encoded.length);
  let length = 0;
  // The bits of the present code, and its rank among the codes that are at least so long.
  let [bits, rank] = [0, 0];
  for (const byte of encoded) {
    for (let shift = 7; shift >= 0; shift--) {
      const symbols = SYMBOLS[++bits];
      if (symbols === undefined) throw malformed('a header holds the code for the end of a string');
      rank = 2 * rank + ((byte >> shift) & 1) - symbols.length;
      if (rank >= 0) continue;
      decoded[length++] = symbols.charCodeAt(rank + symbols.length);
      bits = rank = 0;
    }
  }
  const padding = (1 << bits) - 1;
  if (bits > 7 || ((encoded.at(-1) ?? 0) & padding) !== padding)
    throw malformed('a header ends within a code');
  return decoded.toString('latin1', 0, length);
}
