import { relative } from 'node:path';
import { vi } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { ROOT } from './program.js';

/**
 * Loads every entry point afresh, and returns each strict object schema that the source builds, as `{ file, shape }`.
 * Most schemas are private, so this watches zod. It resets the modules, and needs a test file that is isolated.
 */
export async function optionSchemas() {
  const zod = await import('zod');
  const [schemas, lazies] = [[], []];
  const record = (list, schema) => {
    const [, path] = /(?:\(|at )([^()]+\.ts):\d+/.exec(new Error().stack.split('\n')[3]);
    list.push({ file: relative(ROOT, path).replaceAll('\\', '/'), schema });
    return schema;
  };
  const z = {
    ...zod.z,
    strictObject(...args) {
      const schema = record(schemas, zod.z.strictObject(...args));
      const extend = schema.extend.bind(schema);
      return Object.defineProperty(schema, 'extend', { value: (shape) => record(schemas, extend(shape)) });
    },
    lazy: (build) => record(lazies, zod.z.lazy(build)),
  };
  vi.resetModules();
  vi.doMock('zod', () => ({ ...zod, z }));
  for (const { types } of Object.values(manifest.exports)) {
    if (types) await import(`${ROOT}/${types.replace('./dist/', '').replace('.d.ts', '.ts')}`);
  }
  for (const { file, schema } of lazies) schemas.push({ file, schema: inside(schema) });
  vi.doUnmock('zod');
  return schemas.flatMap(({ file, schema: { shape } }) => (shape ? { file, shape } : []));
}

/** The schema that this one wraps. In a union, that is the member which is an object. */
function inside({ def, _zod }) {
  if (def.type === 'pipe') return def.in.def.type === 'transform' ? def.out : def.in;
  return _zod.innerType ?? def.innerType ?? def.options?.find((option) => option.shape);
}

/** The schema of one option, or `undefined`. A name such as `retention.calls` reaches into an object. */
export function fieldOf(shape, name) {
  const [key, ...rest] = name.split('.');
  let field = Object.hasOwn(shape, key) ? shape[key] : undefined;
  if (rest.length === 0) return field;
  while (field && !field.shape) field = inside(field);
  return field && fieldOf(field.shape, rest.join('.'));
}

/** An option's default as a user would write it, which is before any transform. */
export function defaultOf(field) {
  return field && ('defaultValue' in field.def ? field.def.defaultValue : defaultOf(inside(field)));
}
