// The largest rumour, with a ping and the header, must fit in the smallest packet.
export const MAX_NAME_BYTES = 64;
export const MAX_META_BYTES = 512;
export const MIN_PACKET_BYTES = 1200;

// The largest table, with the application's state, must fit in one call.
export const MAX_MEMBERS = 10_000;
export const MAX_RELIABLE_BYTES = 4 * 2 ** 20;
export const MAX_CALL_BYTES = 16 * 2 ** 20;

/** What a packet keeps back from a user's data: header, seal, two ids and the field tags. */
export const USER_DATA_OVERHEAD_BYTES = 300;

export const MAX_SEEDS = 256;
