import { OptionsError } from '../../../runtime/index.js';

export type Segment = { kind: 'literal'; text: string } | { kind: 'param' | 'tail'; name: string };

/** One expansion of a pattern, in which each optional part is either included or left out. */
export interface Variant {
  /** The labels from right to left. Undefined for any host. */
  readonly host: readonly Segment[] | undefined;
  readonly path: readonly Segment[];
}

const PATTERN = /^(?:([A-Z][A-Z-]*) )?((?:\/|\[\/)[^\s#]*)$/;
const PARAM = /^:([A-Za-z_$][\w$]*)$/;
const MAX_VARIANTS = 256;

export function refusal(pattern: string, fault: string): OptionsError {
  return new OptionsError(`The route ${JSON.stringify(pattern)} ${fault}`);
}

/** A pattern's method, if it has one, and the rest. */
export function splitPattern(pattern: string): [method: string | undefined, target: string] {
  const [, method, target] = PATTERN.exec(pattern) ?? [];
  if (target === undefined) throw refusal(pattern, "is not of the form '[METHOD ][//host]/path/:param/*'");
  return [method, target];
}

/** Expands a pattern's optional parts. Variants that include a part come first, and earlier parts take priority. */
export function variantsOf(pattern: string): Variant[] {
  const [, target] = splitPattern(pattern);
  const hasHost = target.startsWith('//');
  return expand(pattern, target.replace(/(\/:[\w$]+)\?/g, '[$1]')).map((text) => {
    const [host, ...path] = hasHost ? text.slice(2).split('/') : ['', ...text.split('/')];
    const labels = host?.split('.').filter(Boolean).reverse() ?? [];
    if (hasHost && labels.length === 0) throw refusal(pattern, 'has no host after its //');
    const names = new Set<string>();
    return {
      host: hasHost ? segmentsOf(pattern, labels, '*host', names) : undefined,
      path: segmentsOf(pattern, path.filter(Boolean), '*', names),
    };
  });
}

function expand(pattern: string, text: string): string[] {
  let readings = [text];
  for (;;) {
    const next = readings.flatMap((reading) => {
      const open = reading.indexOf('[');
      if (open === -1) return reading;
      const close = closingBracket(reading, open);
      if (close === -1) throw refusal(pattern, 'has a [ that is not closed');
      const [before, after] = [reading.slice(0, open), reading.slice(close + 1)];
      return [before + reading.slice(open + 1, close) + after, before + after];
    });
    if (next.length > MAX_VARIANTS) throw refusal(pattern, `has more than ${MAX_VARIANTS} readings`);
    if (next.length === readings.length) return next;
    readings = next;
  }
}

function closingBracket(text: string, open: number): number {
  for (let at = open, depth = 0; at < text.length; at++) {
    if (text[at] === '[') depth++;
    else if (text[at] === ']' && --depth === 0) return at;
  }
  return -1;
}

function segmentsOf(pattern: string, parts: string[], tail: '*' | '*host', names: Set<string>): Segment[] {
  return parts.map((part, index): Segment => {
    if (part === '*' && index === parts.length - 1) return { kind: 'tail', name: tail };
    if (part.includes('*')) {
      throw refusal(pattern, `has a * that is not its whole ${tail === '*' ? 'last segment' : 'first label'}`);
    }
    if (/[?\]]/.test(part)) throw refusal(pattern, `has a stray character in "${part}"; a route has no query`);
    if (part[0] !== ':') {
      if (tail === '*') return { kind: 'literal', text: decodeSegment(part) ?? part };
      if (!/^[\w-]+$/.test(part)) throw refusal(pattern, `has "${part}" in its host, which is ASCII and has no port`);
      return { kind: 'literal', text: part.toLowerCase() };
    }
    const name = PARAM.exec(part)?.[1];
    if (name === undefined) throw refusal(pattern, `has the parameter "${part}", whose name is not an identifier`);
    if (names.has(name)) throw refusal(pattern, `has the parameter "${part}" twice`);
    names.add(name);
    return { kind: 'param', name };
  });
}

/** Undefined unless the segment is percent-encoded UTF-8. */
export function decodeSegment(segment: string): string | undefined {
  try {
    return segment.includes('%') ? decodeURIComponent(segment) : segment;
  } catch {
    return undefined;
  }
}
