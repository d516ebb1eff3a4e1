const KIB = 1024;
const MIB = 1024 * KIB;

/** The sizes of a store on disk. They change no result. A database keeps the first two as it was made with them. */
export interface DiskGeometry {
  /** A key is cut into segments of this length. */
  readonly segmentBytes: number;
  /** How many changes share a row. */
  readonly blockLength: number;
  /** The values of a change get a row of their own if they are longer than this. */
  readonly inlineBytes: number;
  /** With so many rows or bytes waiting, they are written. Handing them over takes one turn. */
  readonly flushRows: number;
  readonly flushBytes: number;
  /** One slice of work takes at most so many keys, and stops after so many bytes of values. */
  readonly sliceLength: number;
  readonly sliceBytes: number;
  /** A reader that lingers may keep at least this much of the later history from being freed. */
  readonly lingerBytes: number;
}

/** The real one, or one that is so many times smaller. */
export function diskGeometryOf(shrinkage = 1): DiskGeometry {
  const shrunk = (size: number, least = 2): number => Math.max(least, Math.floor(size / shrinkage));
  return {
    segmentBytes: shrunk(480, 24),
    blockLength: shrunk(32),
    inlineBytes: shrunk(KIB),
    flushRows: shrunk(2048),
    flushBytes: shrunk(16 * MIB),
    sliceLength: shrunk(512),
    sliceBytes: shrunk(4 * MIB),
    lingerBytes: 64 * MIB,
  };
}
