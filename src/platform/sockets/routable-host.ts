import { readFile } from 'node:fs/promises';
import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os';

type Interfaces = NodeJS.Dict<Pick<NetworkInterfaceInfo, 'address' | 'family' | 'internal'>[]>;

const LINK_LOCAL = /^(?:169\.254\.|fe[89ab])/i;

/** The address at which other machines most likely reach this one. It sends nothing to find out. */
export async function routableHost(allowsIpv6: boolean): Promise<string> {
  const routes = await readFile('/proc/net/route', 'utf8').catch(() => '');
  return chooseHost(networkInterfaces(), routes, allowsIpv6);
}

/** The interface of the default route comes first, ahead of bridges and tunnels, and IPv4 before IPv6. */
export function chooseHost(interfaces: Interfaces, routes: string, allowsIpv6: boolean): string {
  const outward = /^(\S+)\t0{8}\t/m.exec(routes)?.[1] ?? '';
  const usable = [interfaces[outward], ...Object.values(interfaces)]
    .flatMap((addresses) => addresses ?? [])
    .filter(({ address, internal }) => !internal && !LINK_LOCAL.test(address));
  const chosen =
    usable.find(({ family }) => family === 'IPv4') ?? (allowsIpv6 ? usable[0] : undefined);
  return chosen?.address ?? '127.0.0.1';
}
