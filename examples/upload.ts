// Streams uploads of any size to disk, in the folder UPLOAD_DIR or a new temporary one.
import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { startApplication } from 'remuda';
import { type Handler, httpServer, route } from 'remuda/server';

const folder = process.env.UPLOAD_DIR || (await mkdtemp(join(tmpdir(), 'uploads-')));

const page = `<!doctype html><meta charset="utf-8"><title>Upload</title>
<form method="post" enctype="multipart/form-data">
  <input name="note" placeholder="A note"> <input name="files" type="file" multiple> <button>Upload</button>
</form>`;

const receive: Handler = async (req, self) => {
  const files: { name: string; type: string; size: number; savedAs: string }[] = [];
  const paths: string[] = [];
  let note = '';
  // Runs however the request ends, so a client that leaves halfway leaves nothing behind.
  const undo = self.own(() => Promise.all(paths.map((path) => rm(path, { force: true }))));
  for await (const part of req.parts()) {
    if (part.name === 'note') note = await part.text({ limit: 1000 });
    if (!part.filename) continue;
    // The client's name for a file is only a label.
    const savedAs = randomUUID();
    paths.push(join(folder, savedAs));
    const file = createWriteStream(join(folder, savedAs));
    await pipeline(part.body, file);
    files.push({ name: part.filename, type: part.type, size: file.bytesWritten, savedAs });
  }
  self.disown(undo);
  req.replyJson(201, { note, files });
};

const web = httpServer({
  host: '127.0.0.1',
  port: Number(process.env.PORT || 8080),
  maxBodySize: 4 * 2 ** 30,
  routes: [route('GET /', (req) => req.reply(200, { 'content-type': 'text/html' }, page)), route('POST /', receive)],
});
await startApplication({ children: [web] });
console.log(`saving to ${folder}\nlistening on http://127.0.0.1:${web.port}`);
