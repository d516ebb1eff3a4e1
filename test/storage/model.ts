// Generated operations, for checking an engine against the memory engine.
import { entries } from '../../src/testing/suites/storage-fixtures.ts';

export const GROUPS = [0, 1, 2, 3];

/** All that can be seen of one log, but for its committed index. */
export async function contentsOf(log) {
  const base = log.firstIndex() - 1;
  const terms = [];
  for (let index = base; index <= log.lastIndex(); index++) terms.push(log.term(index));
  return `${base} ${terms} ${show(await log.range(base + 1, Infinity, Infinity))}`;
}

export const show = (list) =>
  list.map((each) => `${each.index}/${each.term}/${each.timeMs}/${Buffer.from(each.data)}`).join();

/** A change that is valid for `model`. Group 0 is busy, so the others come to pin old segments. */
export function nextChange(dice, model) {
  const group = dice.chance(0.7) ? 0 : dice.pick(GROUPS);
  const log = model.log(group);
  const [last, committed] = [log.lastIndex(), log.committedIndex()];
  const term = Math.max(1, log.term(last)) + Number(dice.chance(0.2));
  const change = (method, argument) => ({ group, method, argument });
  const throwOf = dice.random();
  if (throwOf < 0.1 && committed < last)
    return change('truncate', dice.integer(committed + 1, last));
  if (throwOf < 0.2) return change('noteCommitted', dice.integer(0, last));
  if (throwOf < 0.22) return change('reset', { index: committed + dice.integer(1, 5), term });
  // As when a group moves to another node, and later comes back.
  if (throwOf < 0.23) return change('reset', { index: 0, term: 0 });
  if (throwOf < (group === 0 ? 0.5 : 0.27)) {
    return change('purge', dice.integer(Math.max(0, last - 4), last));
  }
  return change('append', entries(last + 1, last + dice.integer(1, 5), term, dice.integer(0, 300)));
}

export function applyChange({ group, method, argument }, ...engines) {
  for (const engine of engines) engine.log(group)[method](argument);
}
