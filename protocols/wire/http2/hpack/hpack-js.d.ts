declare module 'hpack.js/lib/hpack/huffman.js' {
  const huffman: { readonly encode: readonly (readonly [bits: number, code: number])[] };
  export default huffman;
}

declare module 'hpack.js/lib/hpack/static-table.js' {
  const statics: { readonly table: readonly { readonly name: string; readonly value: string }[] };
  export default statics;
}
