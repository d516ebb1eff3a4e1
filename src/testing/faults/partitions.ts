import type { NodeId } from '../../protocol/ids.ts';
import {
  type Fault,
  type FaultTarget,
  holdFault,
  type Link,
  pickVictim,
  pickVictims,
} from './fault.ts';

export const partition: Fault = {
  name: 'partition',
  inject: (target) => isolate(target, pickVictims(target)),
};

export const oneWayPartition: Fault = {
  name: 'one-way partition',
  inject(target) {
    const side = pickVictims(target);
    const sides = [side, othersThan(target, side)];
    const [from = [], to = []] = target.dice.shuffled(sides);
    return hold(target, `nothing passes from ${from} to ${to}`, linksFrom(from, to));
  },
};

export const cutLink: Fault = {
  name: 'cut link',
  inject(target) {
    const one = [pickVictim(target)];
    const other = target.dice.shuffled(othersThan(target, one)).slice(0, 1);
    return hold(target, `the link between ${one} and ${other} is cut`, linksBetween(one, other));
  },
};

/** Each link stands or falls by itself, so every node may see a different majority. */
export const partialPartition: Fault = {
  name: 'ragged partition',
  inject(target) {
    const links = target.nodes
      .flatMap((id) => linksFrom([id], othersThan(target, [id])))
      .filter(() => target.dice.chance(0.35));
    return hold(target, `cut: ${links.map((link) => link.join('>')).join(' ')}`, links);
  },
};

export function isolate(target: FaultTarget, side: readonly NodeId[]): Promise<void> {
  const others = othersThan(target, side);
  return hold(target, `${side} are cut off from ${others}`, linksBetween(side, others));
}

async function hold(
  target: FaultTarget,
  description: string,
  links: readonly Link[],
): Promise<void> {
  if (links.length === 0) return;
  target.note(description);
  const mend = await target.cut(links);
  await holdFault(target);
  await mend();
  target.note(`mended (${description})`);
}

function othersThan(target: FaultTarget, side: readonly NodeId[]): NodeId[] {
  return target.nodes.filter((id) => !side.includes(id));
}

function linksFrom(senders: readonly NodeId[], receivers: readonly NodeId[]): Link[] {
  return senders.flatMap((from) => receivers.map((to): Link => [from, to]));
}

function linksBetween(one: readonly NodeId[], other: readonly NodeId[]): Link[] {
  return [...linksFrom(one, other), ...linksFrom(other, one)];
}
