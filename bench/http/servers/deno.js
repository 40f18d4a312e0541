import { HELLO } from './work.js';

const onListen = ({ port }) => console.log(String(port));
Deno.serve({ hostname: '127.0.0.1', port: 0, onListen }, () => new Response(HELLO));
