// What the system's own files say of names: hosts, resolv.conf and nsswitch.conf.
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { hostname } from 'node:os';

const HOSTS_PATH =
  process.platform === 'win32'
    ? `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\drivers\\etc\\hosts`
    : '/etc/hosts';

export interface NameFacts {
  /** Its addresses in the hosts file. */
  readonly listed: readonly string[];
  /** The whole names to ask DNS for, in order. */
  readonly candidates: readonly string[];
  /** Whether the system may find names elsewhere too: by mDNS, in a directory, through a VPN. */
  readonly hasOtherSources: boolean;
}

export async function readNameFacts(name: string): Promise<NameFacts> {
  const [hosts = '', resolvConf = '', nsswitch = ''] = await Promise.all(
    [HOSTS_PATH, '/etc/resolv.conf', '/etc/nsswitch.conf'].map((path) =>
      readFile(path, 'latin1').catch(() => ''),
    ),
  );
  return {
    listed: listedIn(hosts, name),
    candidates: candidatesFor(name, resolvConf, process.env, hostname()),
    hasOtherSources: process.platform !== 'linux' || hasOtherSources(nsswitch),
  };
}

export function listedIn(hosts: string, name: string): string[] {
  const listed = hosts
    .toLowerCase()
    .split('\n')
    .filter((line) => line.includes(name))
    .map(wordsOf)
    .flatMap(([address = '', ...names]) => (isIP(address) && names.includes(name) ? address : []));
  // Windows leaves it out of the file, and it is never a question for DNS.
  return listed.length === 0 && name === 'localhost' ? ['127.0.0.1', '::1'] : listed;
}

/** By the rules of resolv.conf(5). */
export function candidatesFor(
  name: string,
  resolvConf: string,
  { LOCALDOMAIN, RES_OPTIONS = '' }: NodeJS.ProcessEnv,
  ownName: string,
): string[] {
  if (name.endsWith('.')) return [name.slice(0, -1)];
  let domains = ownName.includes('.') ? [ownName.slice(ownName.indexOf('.') + 1)] : [];
  let ndots = 1;
  const lines = [...resolvConf.split('\n'), `options ${RES_OPTIONS}`];
  if (LOCALDOMAIN !== undefined) lines.push(`search ${LOCALDOMAIN}`);
  for (const [keyword, ...values] of lines.map(wordsOf)) {
    if (keyword === 'search' || keyword === 'domain') domains = values;
    if (keyword !== 'options') continue;
    for (const value of values) ndots = Number(/^ndots:(\d+)$/.exec(value)?.[1] ?? ndots);
  }
  const searched = domains.map((domain) => `${name}.${domain}`.replace(/\.+$/, ''));
  const isWhole = name.split('.').length > ndots;
  return [...new Set(isWhole ? [name, ...searched] : [...searched, name])];
}

export function hasOtherSources(nsswitch: string): boolean {
  const sources = /^\s*hosts:(.*)/m.exec(nsswitch)?.[1] ?? '';
  return wordsOf(sources.replace(/\[.*?\]/g, ' ')).some((each) => !/^(?:files|dns)$/.test(each));
}

function wordsOf(line: string): string[] {
  return line.replace(/[#;].*/, '').match(/\S+/g) ?? [];
}
