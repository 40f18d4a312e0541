import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { onTestFinished } from 'vitest';

const entries = [];
const record = (level) => (fields, message) => entries.push({ level, text: message, ...fields });

export const logger = { info: record('info'), warn: record('warn'), error: record('error') };

/** What has been logged since the last call. */
export function takeLogs() {
  return entries.splice(0);
}

/** Collects what is published on `remuda:<name>` during this test. */
export function eventsOn(name) {
  const events = [];
  const collect = (event) => events.push(event);
  subscribe(`remuda:${name}`, collect);
  onTestFinished(() => {
    unsubscribe(`remuda:${name}`, collect);
  });
  return events;
}
