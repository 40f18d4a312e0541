import { inspect } from 'node:util';
import { ExitError, OptionsError } from './errors.js';

/** The part of pino's interface that Remuda logs through. An error is always in the field `err`. */
export interface Logger {
  info(fields: Record<string, unknown>, message: string): void;
  warn(fields: Record<string, unknown>, message: string): void;
  error(fields: Record<string, unknown>, message: string): void;
}

const LEVELS = ['info', 'warn', 'error'] as const;
type Level = (typeof LEVELS)[number];

const CONTROL = /[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]/g;

const printed = new WeakSet<object>();

/** A caller's `ExitError` would only repeat the crash that caused it, so if that has been printed, it gets one line. */
function formatValue(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value instanceof ExitError && printed.has(value.cause as object)) return `${value} (reported above)`;
  if (value instanceof Error) printed.add(value);
  return inspect(value, { depth: 4, breakLength: 116 });
}

/** Indents every line after the first, so that logged text cannot be mistaken for another entry. */
function format(level: Level, fields: Record<string, unknown>, message: string): string {
  const lines = Object.entries(fields).map(([key, value]) => `${key}: ${formatValue(value)}`);
  const entry = [`${new Date().toISOString()} ${level.toUpperCase()} ${message}`, ...lines].join('\n');
  return escapeControls(entry).replaceAll('\n', '\n    ');
}

/** Escapes every control character except the line feed. */
export function escapeControls(text: string): string {
  return text.replace(CONTROL, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** If nothing reads standard error any more, the entry is lost. Node would end the program instead. */
function print(entry: string): void {
  if (process.stderr.listenerCount('error') === 0) process.stderr.on('error', () => {});
  console.error('%s', entry);
}

const standardError: Logger = {
  info: (fields, message) => print(format('info', fields, message)),
  warn: (fields, message) => print(format('warn', fields, message)),
  error: (fields, message) => print(format('error', fields, message)),
};

let current = standardError;

export function isLogger(value: unknown): value is Logger {
  return LEVELS.every((level) => typeof (value as Partial<Logger> | null)?.[level] === 'function');
}

/** Sends Remuda's logs to `logger` in place of standard error, and returns the logger that it replaces. */
export function setLogger(logger: Logger): Logger {
  if (!isLogger(logger)) throw new OptionsError('setLogger: a logger needs the methods info, warn and error');
  const previous = current;
  current = logger;
  return previous;
}

/** Never throws: the runtime logs in the middle of ending a process. */
export function log(level: Level, fields: Record<string, unknown>, message: string): void {
  try {
    current[level](fields, message);
  } catch {
    standardError[level]({}, `${message} (the details could not be logged)`);
  }
}
