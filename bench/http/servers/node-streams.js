import { once } from 'node:events';
import { BLOCK, BLOCKS } from './work.js';

export async function download(stream) {
  for (let sent = 0; sent < BLOCKS; sent++) if (!stream.write(BLOCK)) await once(stream, 'drain');
  stream.end();
}

export function upload(stream, answer) {
  let length = 0;
  stream.on('data', (data) => {
    length += data.length;
  });
  stream.on('end', () => answer(String(length)));
}
