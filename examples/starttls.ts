// A line protocol that can turn to TLS. With TLS_CERT and TLS_KEY set, try:
//   openssl s_client -starttls pop3 -crlf -connect 127.0.0.1:7000
import { startApplication } from 'remuda';
import { listener, type Socket, type TlsOptions } from 'remuda/listener';

const LONGEST_LINE = 1000;

/** The next line, or undefined if none will come. What follows it is put back, so nothing is held across an upgrade. */
async function readLine(socket: Socket): Promise<string | undefined> {
  let line = Buffer.alloc(0);
  while (line.length <= LONGEST_LINE) {
    const data = await socket.read({ timeout: 60_000 }).catch(() => undefined);
    if (data === undefined) break;
    line = Buffer.concat([line, data]);
    const end = line.indexOf('\n');
    if (end === -1) continue;
    socket.unread(line.subarray(end + 1));
    return line.toString('utf8', 0, end).trim();
  }
  return undefined;
}

const tls: TlsOptions = { certFile: process.env.TLS_CERT, keyFile: process.env.TLS_KEY };

const lines = listener({
  host: '127.0.0.1',
  port: Number(process.env.PORT ?? 7000),
  async protocol(socket) {
    socket.whenDraining(() => socket.close());
    await socket.send('+OK say STATUS, STARTTLS or QUIT\r\n');
    for (let line = await readLine(socket); line !== undefined && line !== 'QUIT'; line = await readLine(socket)) {
      if (line === 'STATUS') {
        await socket.send(`+OK ${socket.tls?.version ?? 'plain'}\r\n`);
      } else if ((line === 'STARTTLS' || line === 'STLS') && socket.tls === undefined) {
        await socket.send('+OK begin TLS\r\n');
        if (!(await socket.upgradeToTls(tls))) return;
      } else {
        await socket.send('-ERR unknown command\r\n');
      }
    }
  },
});
await startApplication({ children: [lines] });
console.log(`listening on 127.0.0.1:${lines.port}`);
