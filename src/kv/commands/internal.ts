import { unreachable } from '../../base/errors.ts';
import type { Chore, ReportHash } from '../../protocol/generated/store.ts';
import { freeze } from '../state/snapshot-encoder.ts';
import type { State } from '../state/state.ts';
import { expire } from './expiry.ts';
import { expireLeases, noteLeases } from './leases.ts';
import type { Step } from './step.ts';

/** The commands that nodes make, and no client can. */
export function doChore(step: Step, chore: Chore): void {
  const { state, context } = step;
  switch (chore.type) {
    case 'expire':
      expire(step, chore.ranges);
      break;
    case 'expireLeases':
      expireLeases(step, chore);
      break;
    case 'noteLeases':
      noteLeases(step, chore.leases);
      break;
    case 'configure':
      state.settings = { historyBytes: chore.historyBytes, quotaBytes: chore.quotaBytes };
      state.keys.history.trim(chore.historyBytes || Number.POSITIVE_INFINITY);
      break;
    case 'checkHash':
      state.checkedIndex = context.index;
      state.reports = [];
      context.emit({ type: 'hashCheck', index: context.index, chunks: freeze(state) });
      break;
    case 'reportHash':
      compareHash(state, { index: chore.index, node: chore.node, hash: chore.hash });
      break;
    case 'raiseRevision':
      // Compacted too, so that a watcher from before a restore gets an error and not a gap.
      state.keys.revision += chore.by;
      state.keys.history.compact(state.keys.revision + 1);
      break;
    default:
      unreachable(chore);
  }
}

function compareHash(state: State, report: ReportHash): void {
  if (report.index !== state.checkedIndex) return;
  const reports = [...state.reports.filter(({ node }) => node !== report.node), report];
  state.reports = reports;
  if (reports.every(({ hash }) => hash === report.hash)) return;
  const isCommon = ({ hash }: ReportHash): boolean =>
    2 * reports.filter((each) => each.hash === hash).length > reports.length;
  const nodes = reports.filter((each) => !isCommon(each)).map(({ node }) => node);
  state.alarms = [{ index: report.index, nodes: nodes.sort((a, b) => a - b) }];
}
