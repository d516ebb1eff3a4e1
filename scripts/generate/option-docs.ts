// Carries the doc comments of the options over to run time, so that an editor's tooltip, `--help`
// and the reference page all show the one text.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const FOLDER = 'src/config';
const DOCUMENTED = /^( +)\/\*\*((?:(?!\*\/)[\s\S])*)\*\/\n +(\w+):/gm;

/** A module that maps each option to its comment. An option inside another is `outer.inner`. */
export function emitOptionDocs(): string {
  const docs: Record<string, string> = {};
  for (const file of readdirSync(FOLDER).filter((name) => name.endsWith('-options.ts'))) {
    const source = readFileSync(join(FOLDER, file), 'utf8');
    let parents: { readonly depth: number; readonly name: string }[] = [];
    for (const [, indent = '', comment = '', name = ''] of source.matchAll(DOCUMENTED)) {
      const depth = indent.length;
      parents = [...parents.filter((parent) => parent.depth < depth), { depth, name }];
      docs[parents.map((each) => each.name).join('.')] = comment.replace(/\n +\* ?/g, ' ').trim();
    }
  }
  const table = JSON.stringify(docs, undefined, 2);
  return `// Generated from ${FOLDER}. Do not edit.\nexport const OPTION_DOCS: Record<string, string> = ${table};\n`;
}
