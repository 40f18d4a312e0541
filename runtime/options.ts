import { constants } from 'node:os';
import { z } from 'zod';
import { OptionsError } from './errors.js';

/** Milliseconds, or `Infinity` for never. */
export const duration = z.custom<number>(
  (value) => typeof value === 'number' && value >= 0,
  'expected milliseconds (0 or more), or Infinity',
);

/** A whole number of at least `least`, or `Infinity` for no limit. */
export function limit(least = 1) {
  return z.custom<number>(
    (value) => typeof value === 'number' && value >= least && (Number.isInteger(value) || value === Infinity),
    `expected a whole number (${least} or more), or Infinity`,
  );
}

export const signalName = z.custom<NodeJS.Signals>(
  (name) => Object.hasOwn(constants.signals, String(name)) && !/KILL|STOP/.test(String(name)),
  'expected a signal that can be caught, such as SIGTERM',
);

export function callback<F>() {
  return z.custom<F>((value) => typeof value === 'function', 'expected a function');
}

/** A schema at the top of a module is wrapped in `z.lazy`, so that a program builds only those that it uses. */
type OptionsSchema = z.ZodObject | z.ZodLazy<z.ZodObject>;

/** Checks a component's options against its schema. The error names every invalid option. */
export function parseOptions<Schema extends OptionsSchema>(
  component: string,
  schema: Schema,
  options: unknown,
): z.output<Schema> {
  const result = schema.safeParse(options);
  if (result.success) return result.data as z.output<Schema>;
  const { shape }: z.ZodObject = 'shape' in schema ? schema : schema.unwrap();
  const faults = result.error.issues.map((issue) => describeIssue(issue, Object.keys(shape)));
  throw new OptionsError(`${component}: ${faults.join('; ')}`);
}

/** Renames deprecated options to their current names. `renamed` maps each old name to its new name. */
export function renameOptions(component: string, options: unknown, renamed: Record<string, string>): unknown {
  let result = options as Record<string, unknown>;
  for (const [old, name] of Object.entries(renamed)) {
    if (!(old in Object(result))) continue;
    const { [old]: value, ...rest } = result;
    if (value !== undefined && rest[name] !== undefined && rest[name] !== value) {
      throw new OptionsError(`${component}: "${old}" is the earlier name of "${name}"; give only one of them`);
    }
    result = { ...rest, [name]: rest[name] ?? value };
  }
  return result;
}

function describeIssue(issue: z.core.$ZodIssue, known: string[]): string {
  if (issue.code !== 'unrecognized_keys') {
    return `${issue.path.length > 0 ? `option "${issue.path.join('.')}"` : 'options'}: ${issue.message}`;
  }
  const names = issue.keys.map((key) => `"${[...issue.path, key].join('.')}"`).join(', ');
  return `unknown option ${names}${issue.path.length > 0 ? '' : ` (the options are ${known.join(', ')})`}`;
}
