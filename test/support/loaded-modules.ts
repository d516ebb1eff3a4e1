import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { launch, ROOT } from './processes.ts';

const moduleOf = (source) => `data:text/javascript,${encodeURIComponent(source)}`;
const HOOK = moduleOf(`import { writeSync } from 'node:fs';
  export function load(url, context, next) {
    writeSync(2, 'loaded ' + url + '\\n');
    return next(url, context);
  }`);
// The hook does not see what is loaded by `require`.
const REGISTER = moduleOf(`import { writeSync } from 'node:fs';
  import { createRequire, register } from 'node:module';
  import { pathToFileURL } from 'node:url';
  register(${JSON.stringify(HOOK)});
  process.on('exit', () => {
    for (const path of Object.keys(createRequire(process.execPath).cache))
      writeSync(2, 'loaded ' + pathToFileURL(path) + '\\n');
  });`);

/** The bundler marks where each module begins. */
const sourcesIn = (path) =>
  [...readFileSync(path, 'utf8').matchAll(/^\/\/ (src\/\S*\.ts)$/gm)].map(([, source]) => source);

/** Runs Node to its end. Gives what it loaded, as `src/...` or `node_modules/...`. */
export async function modulesLoadedBy(...args) {
  const running = launch(process.execPath, ['--import', REGISTER, ...args], { cwd: ROOT });
  const { code, stderr } = await running.exited;
  if (code !== 0) throw new Error(stderr);
  return [...stderr.matchAll(/^loaded (file:.*)$/gm)].flatMap(([, url]) => {
    const path = fileURLToPath(url);
    const name = relative(ROOT, path).replaceAll('\\', '/');
    return name.startsWith('dist/') ? sourcesIn(path) : [name];
  });
}
