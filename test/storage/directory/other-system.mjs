// Loaded before a program, it makes this machine behave as the one that `OTHER_SYSTEM` describes.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import { performance } from 'node:perf_hooks';

const system = JSON.parse(process.env.OTHER_SYSTEM);
const { promises } = fs;
const NFS = 0x6969;
const MACOS_SOCKET_PATH_BYTES = 103;
const failure = (code) => Object.assign(new Error(`${code}: injected`), { code });
const failing = (emitter, code) => {
  process.nextTick(() => emitter.emit('error', failure(code)));
  return emitter;
};
const wrap = (object, name, around) => {
  const original = object[name];
  object[name] = function (...args) {
    return around((...given) => original.apply(this, given), ...args, this);
  };
};
const passing = (original, args) => original(...args.slice(0, -1));

if (system.platform) Object.defineProperty(process, 'platform', { value: system.platform });
if (system.platform === 'win32') process.env.TEMP = '/tmp';
if (system.wallOffsetMs) wrap(Date, 'now', (now) => now() + system.wallOffsetMs);
if (system.clockRate) wrap(performance, 'now', (now) => now() * system.clockRate);
if (system.renewsEveryMs)
  wrap(globalThis, 'setInterval', (set, run) => set(run, system.renewsEveryMs));
if (system.isShared) promises.statfs = async () => ({ type: NFS });
if (system.container) promises.readlink = async () => `pid:[${system.container}]`;

if (system.host) {
  wrap(promises, 'readFile', async (readFile, ...args) =>
    String(args[0]).endsWith('boot_id') ? system.host : passing(readFile, args),
  );
}
if (system.host || system.container) {
  // Each has a /tmp of its own.
  const own = (path) => path.replace(/keelson-lock-/, `$&${system.host ?? system.container}-`);
  system.rename = own;
  for (const name of ['lstat', 'rm'])
    wrap(promises, name, (original, path, ...rest) => passing(original, [own(path), ...rest]));
}

/** As Windows's pipes do, Linux's abstract sockets end with their process. */
const socketOf = (path) =>
  path.startsWith('\\\\.\\pipe\\') ? `\0${path.slice(9)}` : (system.rename?.(path) ?? path);
const isInDirectory = (path) => /\/lock-[^/]*$/.test(path);

wrap(net.Server.prototype, 'listen', (listen, ...args) => {
  const [options, server] = [args[0], args.at(-1)];
  if (!options?.path) return passing(listen, args);
  if (system.socketError && isInDirectory(options.path)) return failing(server, system.socketError);
  if (system.platform === 'darwin' && Buffer.byteLength(options.path) > MACOS_SOCKET_PATH_BYTES)
    return failing(server, 'EINVAL');
  server.on('listening', () => bound.add(options.path.replace(/.*\/|\.new$/g, '')));
  return listen({ ...options, path: socketOf(options.path) });
});

const bound = new Set();
wrap(net, 'connect', (connect, ...args) => {
  const [path, onConnect] = args;
  if (typeof path !== 'string') return passing(connect, args);
  // A socket that another kernel has bound is only a name here.
  const isForeign = isInDirectory(path) && !bound.has(path.replace(/.*\/|\.new$/g, ''));
  if (system.host && isForeign && fs.existsSync(path))
    return failing(new net.Socket(), 'ECONNREFUSED');
  return connect(socketOf(path), onConnect);
});

wrap(promises, 'open', async (open, ...args) => {
  const path = String(args[0]);
  const isDirectory = fs.statSync(path, { throwIfNoEntry: false })?.isDirectory();
  if (isDirectory && system.platform === 'win32') throw failure('EPERM');
  const handle = await passing(open, args);
  if (isDirectory && system.directoryFlushError)
    handle.sync = () => Promise.reject(failure(system.directoryFlushError));
  if (system.freezesAt && path.endsWith('.log')) {
    wrap(handle, 'write', (write, ...given) => {
      if (given[0].includes(system.freezesAt)) {
        fs.writeSync(1, 'frozen\n');
        process.kill(process.pid, 'SIGSTOP');
      }
      return passing(write, given);
    });
  }
  return handle;
});

syncBuiltinESMExports();
