import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { PLANTED_BUGS } from '../../scripts/sim/planted-bugs.ts';

// Running seeds against them takes minutes, and is left to `npm run sim -- bugs`.
test.each(PLANTED_BUGS)('the patch for $name still fits the source', ({ patches }) => {
  for (const [file, text] of patches) {
    const source = readFileSync(new URL(`../../src/${file}`, import.meta.url), 'utf8');
    expect(source.split(text).length - 1, `${text} in ${file}`).toBe(1);
  }
});
