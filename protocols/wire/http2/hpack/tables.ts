// The one place that touches hpack.js. Only its two tables are taken: its coders look names up in plain objects, miss
// the rules for size updates, and cap nothing.
import huffman from 'hpack.js/lib/hpack/huffman.js';
import statics from 'hpack.js/lib/hpack/static-table.js';

/** RFC 7541 Appendix A. The entry at index 1 comes first. */
export const STATIC_ENTRIES: readonly { readonly name: string; readonly value: string }[] = statics.table;

/** RFC 7541 Appendix B, for each byte and then for the end of a string. */
export const HUFFMAN_CODES: readonly (readonly [bits: number, code: number])[] = huffman.encode;
