// Memory outside the JavaScript heap. A page is one buffer, cut into slots of one size.
import { freeNow } from '../../platform/memory.ts';
import type { Geometry } from './geometry.ts';

/** A page's number, and below it `SLOT_BITS` for the slot. There is no page 0. */
export type Address = number;
export const NONE: Address = 0;

const SLOT_BITS = 12;
const MAX_SLOTS = 2 ** SLOT_BITS;

/** A free slot begins with 0, by which `compact` knows it. Then it names the page's next free slot. */
const NEXT_FREE = 4;

/** A smaller page that is dropped is left to the collector. */
const LARGE_PAGE_BYTES = 64 * 1024;

export class Page {
  readonly number: number;
  readonly sizeClass: SizeClass;
  readonly slotBytes: number;
  readonly slots: number;
  readonly bytes: Buffer;
  readonly view: DataView;
  used = 0;
  /** The slots from here on have never been used, so the system has lent no memory for them. */
  #untouched = 0;
  #firstFree = -1;

  constructor(number: number, sizeClass: SizeClass, slots: number) {
    this.number = number;
    this.sizeClass = sizeClass;
    this.slotBytes = sizeClass.slotBytes;
    this.slots = slots;
    this.bytes = Buffer.allocUnsafeSlow(slots * this.slotBytes);
    this.view = new DataView(this.bytes.buffer);
  }

  offsetOf(address: Address): number {
    return (address & (MAX_SLOTS - 1)) * this.slotBytes;
  }

  take(): Address {
    let slot = this.#firstFree;
    if (slot < 0) slot = this.#untouched++;
    else this.#firstFree = this.view.getInt32(slot * this.slotBytes + NEXT_FREE, true);
    this.used++;
    return (this.number << SLOT_BITS) | slot;
  }

  giveBack(address: Address): void {
    const offset = this.offsetOf(address);
    this.view.setInt32(offset, 0, true);
    this.view.setInt32(offset + NEXT_FREE, this.#firstFree, true);
    this.#firstFree = address & (MAX_SLOTS - 1);
    this.used--;
  }

  *addressesInUse(): Generator<Address> {
    for (let slot = 0; slot < this.#untouched; slot++)
      if (this.view.getInt32(slot * this.slotBytes, true) !== 0)
        yield (this.number << SLOT_BITS) | slot;
  }
}

/** The pages whose slots have one size. */
interface SizeClass {
  readonly slotBytes: number;
  /** Those that have a free slot. The last is filled first. */
  readonly open: Page[];
  slots: number;
  used: number;
}

/** Rounds up to a multiple of 4, and past 128 bytes by at most a thirty-second. */
function slotBytesFor(bytes: number): number {
  const step = 1 << Math.max(2, 26 - Math.clz32(bytes));
  return (bytes + step - 1) & -step;
}

export class Slabs {
  /** Of all the pages. */
  bytes = 0;
  readonly #geometry: Geometry;
  readonly #pages: (Page | undefined)[] = [undefined];
  readonly #freeNumbers: number[] = [];
  readonly #classes = new Map<number, SizeClass>();
  /** Those in which over a quarter of the slots may be free. */
  readonly #sparse = new Set<SizeClass>();
  /** The page that was dropped last may still be under a cursor, so it is freed with the next. */
  #dropped: Page | undefined;

  constructor(geometry: Geometry) {
    this.#geometry = geometry;
  }

  get isSparse(): boolean {
    return this.#sparse.size > 0;
  }

  pageOf(address: Address): Page {
    return this.#pages[address >> SLOT_BITS] as Page;
  }

  /** At least 8 bytes. The slot holds whatever was there before. */
  allocate(bytes: number): Address {
    const sizeClass = this.#classOf(slotBytesFor(bytes));
    const { open } = sizeClass;
    if (open.length === 0) open.push(this.#newPage(sizeClass));
    const page = open[open.length - 1] as Page;
    const address = page.take();
    sizeClass.used++;
    if (page.used === page.slots) open.pop();
    return address;
  }

  free(address: Address): void {
    const page = this.pageOf(address);
    const { sizeClass } = page;
    if (page.used === page.slots) sizeClass.open.push(page);
    page.giveBack(address);
    sizeClass.used--;
    if (page.used === 0) this.#drop(page);
    else if (sizeClass.open.length > 1 && isSparse(sizeClass)) this.#sparse.add(sizeClass);
  }

  /** Moves the slots of one sparse page into others, and drops it. `moved` is told where each is now. */
  compact(moved: (address: Address) => void): void {
    const [sizeClass] = this.#sparse;
    if (!sizeClass) return;
    const page = pageToEmpty(sizeClass);
    if (!page) {
      this.#sparse.delete(sizeClass);
      return;
    }
    this.#drop(page);
    for (const from of page.addressesInUse()) {
      const to = this.allocate(page.slotBytes);
      const target = this.pageOf(to);
      const start = page.offsetOf(from);
      page.bytes.copy(target.bytes, target.offsetOf(to), start, start + page.slotBytes);
      moved(to);
    }
  }

  #classOf(slotBytes: number): SizeClass {
    const known = this.#classes.get(slotBytes);
    if (known) return known;
    const sizeClass = { slotBytes, open: [], slots: 0, used: 0 };
    this.#classes.set(slotBytes, sizeClass);
    return sizeClass;
  }

  /** Each adds about an eighth to its class, so a small store has small pages. */
  #newPage(sizeClass: SizeClass): Page {
    const { maxPageBytes, minPageBytes } = this.#geometry;
    const { slotBytes } = sizeClass;
    const bytes = Math.min(maxPageBytes, Math.max(minPageBytes, (sizeClass.slots * slotBytes) / 8));
    const slots = Math.min(MAX_SLOTS, Math.ceil(bytes / slotBytes));
    const page = new Page(this.#freeNumbers.pop() ?? this.#pages.length, sizeClass, slots);
    this.#pages[page.number] = page;
    sizeClass.slots += slots;
    this.bytes += page.bytes.length;
    return page;
  }

  #drop(page: Page): void {
    const { sizeClass } = page;
    sizeClass.open.splice(sizeClass.open.lastIndexOf(page), 1);
    sizeClass.slots -= page.slots;
    sizeClass.used -= page.used;
    this.bytes -= page.bytes.length;
    this.#pages[page.number] = undefined;
    this.#freeNumbers.push(page.number);
    if (page.bytes.length < LARGE_PAGE_BYTES) return;
    if (this.#dropped) freeNow(this.#dropped.bytes.buffer as ArrayBuffer);
    this.#dropped = page;
  }
}

function isSparse({ slots, used }: SizeClass): boolean {
  return 4 * used < 3 * slots;
}

/** The emptiest of those whose slots the other pages have room for. */
function pageToEmpty(sizeClass: SizeClass): Page | undefined {
  if (!isSparse(sizeClass)) return undefined;
  let emptiest: Page | undefined;
  for (const page of sizeClass.open) {
    if (page.slots > sizeClass.slots - sizeClass.used) continue;
    if (!emptiest || page.used * emptiest.slots < emptiest.used * page.slots) emptiest = page;
  }
  return emptiest;
}
