// This is the only module that imports hpack.js, and it uses only the two tables. The package's encoder and decoder
// look names up in plain objects, ignore the rules for size updates, and enforce no limits.
import huffman from 'hpack.js/lib/hpack/huffman.js';
import statics from 'hpack.js/lib/hpack/static-table.js';

/** RFC 7541 Appendix A. The entry at index 1 comes first. */
export const STATIC_ENTRIES: readonly { readonly name: string; readonly value: string }[] = statics.table;

/** RFC 7541 Appendix B: the code for each byte value, followed by the code for EOS. */
export const HUFFMAN_CODES: readonly (readonly [bits: number, code: number])[] = huffman.encode;
