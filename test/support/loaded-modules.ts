import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { launch, ROOT } from './processes.ts';

const moduleOf = (source) => `data:text/javascript,${encodeURIComponent(source)}`;
const HOOK = moduleOf(`import { writeSync } from 'node:fs';
  export function load(url, context, next) {
    writeSync(2, 'loaded ' + url + '\\n');
    return next(url, context);
  }`);
const REGISTER = moduleOf(
  `import { register } from 'node:module'; register(${JSON.stringify(HOOK)});`,
);

/** Runs Node to its end. Gives what it loaded, as `dist/...` or `node_modules/...`. */
export async function modulesLoadedBy(...args) {
  const running = launch(process.execPath, ['--import', REGISTER, ...args], { cwd: ROOT });
  const { code, stderr } = await running.exited;
  if (code !== 0) throw new Error(stderr);
  const urls = [...stderr.matchAll(/^loaded (file:.*)$/gm)].map(([, url]) => url);
  return urls.map((url) => url.replace(pathToFileURL(join(ROOT, '/')).href, ''));
}
