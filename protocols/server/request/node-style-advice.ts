// What to tell someone who gives code that was written for `node:http` where ours is expected.
import { z } from 'zod';
import { type NodeStyle, parametersOf, RESPONSE_METHODS } from '../../../transports/listener/node-style.js';
import { streamHandlerSchema } from '../stream/stream-handler.js';

export const ADVICE: Readonly<Record<NodeStyle, string>> = {
  application: "this was written for node:http; wrap it in nodeHandler(), as in route('/*', nodeHandler(app))",
  middleware: 'this is a Connect-style middleware; wrap it in nodeMiddleware(), and list that in middlewares',
};

/** The schema of one of our own functions. */
export function ownFunction<F>(styleOf: (value: unknown) => NodeStyle | undefined) {
  return z.custom<F>((value) => typeof value === 'function' && styleOf(value) === undefined, {
    error: ({ input }) => adviceFor(input, styleOf(input)),
  });
}

function adviceFor(input: unknown, style: NodeStyle | undefined): string {
  if (style === 'middleware' && (input as { name?: unknown }).name === 'corsMiddleware')
    return `${ADVICE.middleware}, or better, use the cors() of remuda/server, which also answers the preflights of a scope`;
  if (style !== undefined) return ADVICE[style];
  return streamHandlerSchema.safeParse(input).success
    ? 'this is a stream handler; list it in streamHandlers'
    : 'expected a function';
}

const NOT_A_FUNCTION = new RegExp(`^([\\w$]+)(\\.(?:${RESPONSE_METHODS}))? is not a function$`);
/** These give away even a function whose source is hidden, as by `bind`. */
const TELLTALE =
  /^(?:next|res(?:ponse)?\.(?:writeHead|(?:set|get|remove)Header|sendStatus)|res\.(?:status|send)) is not a/;

/** Adds advice to a request's failure, if one of `functions` has taken its arguments for `res` and `next`. */
export function withAdvice(error: unknown, functions: () => readonly unknown[]): unknown {
  if (!(error instanceof TypeError)) return error;
  const [, name, method] = NOT_A_FUNCTION.exec(error.message) ?? [];
  if (name === undefined) return error;
  const position = method === undefined ? 2 : 1;
  if (!TELLTALE.test(error.message) && !functions().some((each) => parametersOf(each)[position] === name)) return error;
  const advice = 'Wrap a function of (req, res, next) in nodeMiddleware(), and one of (req, res) in nodeHandler()';
  return new TypeError(`${error.message}. ${advice}`, { cause: error });
}
