/** A body is not what its `content-encoding` says. Each end reports this with an error of its own. */
export class CorruptContent extends Error {}

/** A body grows more than the limit on the compression ratio allows. */
export class ExcessiveRatio extends Error {}

export function cutShort(): CorruptContent {
  return new CorruptContent('The compressed data is cut short');
}
