import { need, outputOn } from '../programs.js';
import { interleave, printTable } from '../rounds.js';
import { wrk } from './loads.js';
import { race, start } from './race.js';

/** The most memory that a new server has held once it has taken a multipart upload of `size` bytes. */
async function peakAfterUpload({ size, flag }) {
  const { child, port } = await start({ file: 'upload.js', args: [] });
  try {
    const upload = `{ printf -- '--b\\r\\n\\r\\n'; head -c ${size} /dev/zero; printf '\\r\\n--b--'; } |
      curl -sS --noproxy '*' ${flag} -H 'content-type: multipart/mixed; boundary=b' -T - http://127.0.0.1:${port}/a`;
    const { length, peak } = JSON.parse(await outputOn(1, 'sh', ['-c', upload]));
    if (length !== size) throw new Error(`${length} of ${size} bytes arrived`);
    return peak / 1024;
  } finally {
    child.kill('SIGKILL');
  }
}

export async function benchToolkit(settings) {
  need('wrk', 'wrk');
  need('curl', 'curl');
  const tables = [10, 10_000].map((count) => ({ name: `${count} routes`, file: 'routes.js', args: [String(count)] }));
  const load = async (server, seconds) => (await wrk(server, seconds, [], '/r9/items/7')).figure;
  printTable('A route with a parameter', 'requests/s', await race(tables, load, settings), '10 routes');

  const uploads = Object.entries({ 'HTTP/1.1': '--http1.1', 'HTTP/2': '--http2-prior-knowledge' }).flatMap(
    ([version, flag]) => [250, 1000].map((mb) => ({ name: `${mb} MB, ${version}`, size: mb * 1e6, flag })),
  );
  printTable(
    'A multipart upload',
    'peak MiB',
    await interleave(uploads, settings.rounds, peakAfterUpload),
    uploads[0].name,
  );
}
