import * as http from 'node:http';
import * as https from 'node:https';
import { reportMemory } from '../../memory.js';
import { download, upload } from './node-streams.js';
import { BLOCK, BLOCKS, HELLO, tls } from './work.js';

const server = (tls ? https : http).createServer({ ...tls, keepAliveTimeout: 75_000 }, (req, res) => {
  if (req.url === '/hello') res.writeHead(200, { 'content-type': 'text/plain', 'content-length': 12 }).end(HELLO);
  else if (req.url === '/down') download(res.writeHead(200, { 'content-length': BLOCK.length * BLOCKS }));
  else if (req.url === '/up') upload(req, (text) => res.end(text));
  else res.end(reportMemory());
});
server.listen(0, '127.0.0.1', () => console.log(String(server.address().port)));
