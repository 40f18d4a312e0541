// Recognises code that was written for `node:http`, so that giving it where ours is expected fails with advice. The number
// of parameters tells nothing, since our own functions have as many. A function is recognised only if its source uses a
// parameter in a way that could never work with what we pass.

/** An application serves whole requests, and a middleware passes them on with `next`. */
export type NodeStyle = 'application' | 'middleware';

/** Methods of Node's and Express's `res`. */
export const RESPONSE_METHODS =
  'end|write|writeHead|setHeader|getHeader|removeHeader|status|sendStatus|send|sendFile|json|render|redirect';

const PARAMETERS = /^(?:async\b\s*)?(?:function\b\s*)?[\w$]*\s*\(([\w$\s,]*)\)/;
const COMMENTS_AND_STRINGS = /\/\/.*|\/\*[\s\S]*?\*\/|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|`(?:\\[\s\S]|[^`\\])*`/g;
/** The listeners of Koa's `app.callback()` and Fastify's `app.routing`. */
const FRAMEWORK_LISTENER =
  /^\(req, res\) => \{\s*const ctx = this\.createContext\(req, res\)|^function preRouting \(req, res\)/;

function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | undefined)?.[name] === 'function');
}

export function isExpressApplication(value: unknown): boolean {
  return typeof value === 'function' && hasMethods(value, 'handle', 'use', 'listen') && 'request' in value;
}

export function isRouter(value: unknown): boolean {
  return typeof value === 'function' && hasMethods(value, 'handle', 'use', 'route') && !('listen' in value);
}

export function isKoa(value: unknown): boolean {
  return hasMethods(value, 'callback', 'use');
}

export function isFastify(value: unknown): boolean {
  return hasMethods(value, 'routing', 'ready');
}

/** The names of a function's parameters, or none if they are not all plain names. */
export function parametersOf(value: unknown): string[] {
  return parse(value).names;
}

/** The style of a value that was given as a function of `(req, self)`, or as a protocol. */
export function styleOfHandler(value: unknown): NodeStyle | undefined {
  const { names, body } = parse(value);
  const [, second = '', third = ''] = names;
  if (isApplication(value)) return 'application';
  const isNamedRes = /^_?res(?:ponse)?$/.test(second);
  if (isRouter(value) || (isNamedRes && uses(body, third, ''))) return 'middleware';
  // A process has a `send` too.
  return uses(body, second, `\\.${isNamedRes ? '' : '(?!send\\()'}(?:${RESPONSE_METHODS})`) ? 'application' : undefined;
}

/** The style of a value that was given as a function of `(req, env, self)`. An `env` may have any methods. */
export function styleOfMiddleware(value: unknown): NodeStyle | undefined {
  const { names, body } = parse(value);
  if (isApplication(value)) return 'application';
  // Some, such as multer, replace their `next` with a function that calls it.
  const text = names[1] === 'res' ? body.replaceAll(/^(\s*)next = /gm, '$1') : body;
  return isRouter(value) || uses(text, names[2] ?? '', '') ? 'middleware' : undefined;
}

function isApplication(value: unknown): boolean {
  if (typeof value !== 'function')
    return isKoa(value) || isFastify(value) || hasMethods(value, 'listen', 'closeAllConnections');
  return (
    hasMethods(value, 'handle', 'use', 'listen') || FRAMEWORK_LISTENER.test(Function.prototype.toString.call(value))
  );
}

function parse(value: unknown): { names: string[]; body: string } {
  const source = typeof value === 'function' ? Function.prototype.toString.call(value) : '';
  const [head = '', list = ''] = PARAMETERS.exec(source) ?? [];
  const names = list.match(/[\w$]+/g) ?? [];
  return { names, body: names.length < 2 ? '' : source.slice(head.length).replace(COMMENTS_AND_STRINGS, '""') };
}

/** Whether `body` surely calls the parameter `name`, or the `member` of it. */
function uses(body: string, name: string, member: string): boolean {
  if (name === '') return false;
  const word = `(?<![\\w$.#])${name.replaceAll('$', '\\$')}(?![\\w$])`;
  const has = (pattern: string) => new RegExp(pattern).test(body);
  if (!has(`${word}${member}\\(`)) return false;
  // A minifier reuses short names freely, so any mention that could be a declaration leaves the matter open.
  if (!/^(?:res|response|next)$/.test(name) && has(`${word}(?![.(])`)) return false;
  const doubts = [
    `\\b(?:const|let|var|function|class|typeof)[\\s*]+${word}`,
    `${word}\\s*(?:=(?!=)|instanceof\\b)`,
    // A parameter of an inner function, a name in a pattern, and the definition of a method.
    `${word}\\s*(?:[,}\\]][^()]*)?\\)\\s*(?:=>|\\{)`,
    `${word}\\s*(?:,[^;(){}]*)?[}\\]]\\s*(?:=(?!=)|of\\b)`,
    `${word}\\([^()]*\\)\\s*\\{`,
  ];
  return !doubts.some(has);
}
