import { InvalidArgumentError } from 'commander';

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

export function list(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}

/** Reads `1=host:port,2=host:port`. */
export function memberList(text: string): Record<string, string> {
  const members = new Map<string, string>();
  for (const item of list(text)) {
    const [, id, address] = /^(\d+)=(.+)$/.exec(item) ?? [];
    if (id === undefined || address === undefined) {
      throw new InvalidArgumentError('Give pairs such as 1=127.0.0.1:2380,2=127.0.0.1:2480.');
    }
    if (members.has(id)) throw new InvalidArgumentError(`Node ${id} is named twice.`);
    members.set(id, address);
  }
  return Object.fromEntries(members);
}
