import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, MAX_FRAME_SIZE, MAX_WINDOW } from './frames.js';
import { DEFAULT_TABLE_SIZE } from './hpack/dynamic-table.js';
import { Violation } from './violation.js';

/** RFC 9113 §6.5.2 and RFC 8441 §3: each setting's identifier, and its least and greatest value. */
const DEFINITIONS = {
  headerTableSize: [1, 0, 2 ** 32 - 1],
  enablePush: [2, 0, 1],
  maxConcurrentStreams: [3, 0, 2 ** 32 - 1],
  initialWindowSize: [4, 0, MAX_WINDOW],
  maxFrameSize: [5, DEFAULT_FRAME_SIZE, MAX_FRAME_SIZE],
  maxHeaderListSize: [6, 0, 2 ** 32 - 1],
  enableConnectProtocol: [8, 0, 1],
} as const;

type Name = keyof typeof DEFINITIONS;
export type Settings = Record<Name, number>;

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  headerTableSize: DEFAULT_TABLE_SIZE,
  enablePush: 1,
  maxConcurrentStreams: Infinity,
  initialWindowSize: DEFAULT_WINDOW,
  maxFrameSize: DEFAULT_FRAME_SIZE,
  maxHeaderListSize: Infinity,
  enableConnectProtocol: 0,
};

const NAMES = Object.keys(DEFINITIONS) as Name[];
const NAME_BY_ID = new Map<number, Name>(NAMES.map((name) => [DEFINITIONS[name][0], name]));
const ENTRY_LENGTH = 6;

/** Encodes the payload of a SETTINGS frame. Settings that have their default value are omitted. */
export function encodeSettings(settings: Settings): Buffer {
  const changed = NAMES.filter((name) => settings[name] !== DEFAULT_SETTINGS[name]);
  const payload = Buffer.allocUnsafe(changed.length * ENTRY_LENGTH);
  for (const [index, name] of changed.entries()) {
    const [id, , greatest] = DEFINITIONS[name];
    payload.writeUInt16BE(id, index * ENTRY_LENGTH);
    payload.writeUInt32BE(Math.min(settings[name], greatest), index * ENTRY_LENGTH + 2);
  }
  return payload;
}

/** The settings in a payload, in order and without the unknown ones. Throws a `Violation`. */
export function decodeSettings(payload: Buffer): [Name, number][] {
  if (payload.length % ENTRY_LENGTH !== 0) throw new Violation('BAD_FRAME_LENGTH');
  const changes: [Name, number][] = [];
  for (let offset = 0; offset < payload.length; offset += ENTRY_LENGTH) {
    const name = NAME_BY_ID.get(payload.readUInt16BE(offset));
    if (name === undefined) continue;
    const value = payload.readUInt32BE(offset + 2);
    const [, least, greatest] = DEFINITIONS[name];
    if (value < least || value > greatest) {
      throw new Violation(name === 'initialWindowSize' ? 'CONNECTION_WINDOW_OVERFLOW' : 'BAD_SETTING');
    }
    changes.push([name, value]);
  }
  return changes;
}
