import { HELLO } from './work.js';

const server = Bun.serve({ hostname: '127.0.0.1', port: 0, development: false, fetch: () => new Response(HELLO) });
console.log(String(server.port));
