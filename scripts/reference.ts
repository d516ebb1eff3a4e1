// Rewrites the reference pages from the commands and the option schema.
import { readFileSync, writeFileSync } from 'node:fs';
import { PAGES, refreshed } from './reference/pages.ts';

for (const path of PAGES) {
  const before = readFileSync(path, 'utf8');
  const after = await refreshed(before);
  writeFileSync(path, after);
  console.log(`${path} ${after === before ? 'was up to date' : 'is rewritten'}`);
}
