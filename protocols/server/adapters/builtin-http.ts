/** Loads `node:http` on first use, so that a program with no adapter does not pay for it. */
export function builtinHttp(): typeof import('node:http') {
  return process.getBuiltinModule('node:http');
}
