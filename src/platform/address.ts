import { KeelsonError } from './errors.ts';

export interface Address {
  /** A name or an IP address, without the brackets of IPv6. */
  readonly host: string;
  readonly port: number;
}

const HOST_AND_PORT = /^(?:\[(?<ipv6>[\da-fA-F:.]+)\]|(?<name>[\w.-]{1,253})):(?<port>\d{1,5})$/;

/** Reads `host:port` or `[ipv6]:port`. */
export function parseAddress(text: string): Address {
  const parts = HOST_AND_PORT.exec(text)?.groups;
  const host = parts?.ipv6 ?? parts?.name;
  const port = Number(parts?.port);
  if (host === undefined || port > 65_535) {
    throw new KeelsonError(
      'INVALID_ADDRESS',
      `${JSON.stringify(text)} is not an address: expected host:port, such as 127.0.0.1:2379`,
    );
  }
  return { host, port };
}

export function isAddress(text: string): boolean {
  return Number(HOST_AND_PORT.exec(text)?.groups?.port) <= 65_535;
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isLoopback(address: string): boolean {
  return /^(?:localhost|::1|127(?:\.\d+){3})$/.test(parseAddress(address).host);
}
