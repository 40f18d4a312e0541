import { type FileHandle, open } from 'node:fs/promises';
import { z } from 'zod';
import { limit, parseOptions } from '../../runtime/internal.js';
import type { SendFileOptions } from './types.js';

const schema = z.lazy(() =>
  z.strictObject({
    offset: z.int().min(0).default(0),
    length: limit(0).default(Infinity),
    chunkSize: z
      .int()
      .positive()
      .default(64 * 1024),
  }),
);

/** Copies a file to a socket no faster than the peer reads. Node has no `sendfile` for sockets. */
export async function sendFile(
  send: (chunk: Buffer) => Promise<boolean>,
  file: string | URL | FileHandle,
  options: SendFileOptions = {},
): Promise<number> {
  const { offset, length, chunkSize } = parseOptions('sendFile', schema, options);
  const isOurs = typeof file === 'string' || file instanceof URL;
  const handle = isOurs ? await open(file) : file;
  let sent = 0;
  try {
    while (sent < length) {
      const chunk = Buffer.allocUnsafe(Math.min(chunkSize, length - sent));
      const { bytesRead } = await handle.read(chunk, 0, chunk.length, offset + sent);
      if (bytesRead === 0 || !(await send(chunk.subarray(0, bytesRead)))) break;
      sent += bytesRead;
    }
  } finally {
    if (isOurs) await handle.close();
  }
  return sent;
}
