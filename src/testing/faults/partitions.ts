import type { NodeId } from '../../protocol/ids.ts';
import { type Fault, type Link, linger, pickVictim, pickVictims, type Stage } from './fault.ts';

export const partition: Fault = {
  name: 'partition',
  strike: (stage) => isolate(stage, pickVictims(stage)),
};

export const oneWayPartition: Fault = {
  name: 'one-way partition',
  strike(stage) {
    const side = pickVictims(stage);
    const sides = [side, othersThan(stage, side)];
    const [from = [], to = []] = stage.dice.shuffled(sides);
    return hold(stage, `nothing passes from ${from} to ${to}`, linksFrom(from, to));
  },
};

export const cutLink: Fault = {
  name: 'cut link',
  strike(stage) {
    const one = [pickVictim(stage)];
    const other = stage.dice.shuffled(othersThan(stage, one)).slice(0, 1);
    return hold(stage, `the link between ${one} and ${other} is cut`, linksBetween(one, other));
  },
};

/** Each link stands or falls by itself, so every node may see a different majority. */
export const raggedPartition: Fault = {
  name: 'ragged partition',
  strike(stage) {
    const links = stage.nodes
      .flatMap((id) => linksFrom([id], othersThan(stage, [id])))
      .filter(() => stage.dice.chance(0.35));
    return hold(stage, `cut: ${links.map((link) => link.join('>')).join(' ')}`, links);
  },
};

export function isolate(stage: Stage, side: readonly NodeId[]): Promise<void> {
  const others = othersThan(stage, side);
  return hold(stage, `${side} are cut off from ${others}`, linksBetween(side, others));
}

async function hold(stage: Stage, description: string, links: readonly Link[]): Promise<void> {
  if (links.length === 0) return;
  stage.note(description);
  const mend = await stage.cut(links);
  await linger(stage);
  await mend();
  stage.note(`mended (${description})`);
}

function othersThan(stage: Stage, side: readonly NodeId[]): NodeId[] {
  return stage.nodes.filter((id) => !side.includes(id));
}

function linksFrom(senders: readonly NodeId[], receivers: readonly NodeId[]): Link[] {
  return senders.flatMap((from) => receivers.map((to): Link => [from, to]));
}

function linksBetween(one: readonly NodeId[], other: readonly NodeId[]): Link[] {
  return [...linksFrom(one, other), ...linksFrom(other, one)];
}
