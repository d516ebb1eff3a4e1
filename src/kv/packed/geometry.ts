/** The sizes of a packed store's pieces. They change no result, and small ones make rare paths common. */
export interface Geometry {
  /** The least and the most that a page of slots takes, unless one slot needs more. */
  readonly minPageBytes: number;
  readonly maxPageBytes: number;
  /** How many rows one leaf of an ordered index holds. */
  readonly leafRows: number;
  /** How many numbers one block of a queue holds. */
  readonly blockLength: number;
  /** The most keys or changes that one slice of work takes. */
  readonly sliceLength: number;
}

/** The real one, or one that is so many times smaller. */
export function geometryOf(shrinkage = 1): Geometry {
  const shrunk = (size: number): number => Math.max(2, Math.floor(size / shrinkage));
  return {
    minPageBytes: shrunk(4096),
    maxPageBytes: shrunk(1024 * 1024),
    leafRows: shrunk(512),
    blockLength: shrunk(1024),
    // About a millisecond, and ten times that while Node has yet to compile the work.
    sliceLength: shrunk(512),
  };
}
