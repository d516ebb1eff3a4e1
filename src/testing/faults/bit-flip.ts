import { decodeRecord } from '../../storage/wal/records.ts';
import { decodeSegmentHeader, SEGMENT_HEADER_BYTES } from '../../storage/wal/segment.ts';
import { UNFINISHED } from '../../storage/whole-file.ts';
import type { SimulatedFault } from '../simulator/fault-target.ts';
import { pickVictim } from './fault.ts';
import { startLater } from './processes.ts';

/** A node must notice the damage and stop, or never use those bytes. */
export const bitFlip: SimulatedFault = {
  name: 'bit flip',
  async inject(target) {
    const { dice } = target;
    const machine = target.machine(pickVictim(target));
    const paths = machine.disk.paths.filter((path) => !path.endsWith(UNFINISHED));
    if (paths.length === 0 || machine.isDamaged) return;
    const path = dice.pick(paths);
    // The log behind a snapshot is gone, so only a peer can make up for it.
    if (/\.(snap|mdb)$/.test(path) && !target.fleet.canSpare(machine)) return;
    const stored = machine.disk.file(path).durableBytes;
    const endOffset = path.endsWith('.log') ? lastWriteOffset(path, stored) : stored.length;
    if (endOffset === 0) return;
    machine.flipBit(path, dice.integer(0, endOffset - 1), dice.integer(0, 7));
    if (dice.chance(0.3)) return;
    await target.kill(machine.id);
    await startLater(target, machine.id);
  },
};

/** The node then has a log and no state, and fetches a snapshot that its own log leads past. */
export const damagedSnapshots: SimulatedFault = {
  name: 'damaged snapshots',
  async inject(target) {
    const machine = target.machine(pickVictim(target));
    const paths = machine.disk.paths.filter((path) => path.endsWith('.snap'));
    if (paths.length < 2 || machine.isDamaged || !target.fleet.canSpare(machine)) return;
    for (const path of paths) machine.flipBit(path, machine.disk.file(path).size - 1, 0);
    await target.kill(machine.id);
    await startLater(target, machine.id);
  },
};

/** Damage to a log's very last write cannot be told from a torn tail, so nothing is promised. */
function lastWriteOffset(path: string, segment: Buffer): number {
  const { salt } = decodeSegmentHeader(path, segment);
  let flushedBytes = SEGMENT_HEADER_BYTES;
  for (let offset = SEGMENT_HEADER_BYTES; ; ) {
    const record = decodeRecord(segment.subarray(offset), salt, offset);
    if (!record) return flushedBytes;
    flushedBytes = record.flushedBytes;
    offset += record.bytes;
  }
}
