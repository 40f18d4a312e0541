const HANDSHAKE_RECORD = 0x16;
const CLIENT_HELLO = 1;
const SERVER_NAME = 0;
const RECORD_HEADER = 5;
const MESSAGE_HEADER = 4;
/** Far above any real hello, post-quantum key shares included. */
const MOST_BYTES = 64 * 1024;

/**
 * Returns the SNI host name from the ClientHello, in lower case, and puts the bytes back for the handshake. Node's
 * `SNICallback` adds a certificate beside the default one, and OpenSSL may still prefer the default if its key is of
 * another type. Knowing the host first lets the handshake start with only the right certificate. Malformed input gives
 * undefined, and is left for OpenSSL to judge.
 */
export async function peekServerName(socket: ByteSource): Promise<string | undefined> {
  const raw: Buffer[] = [];
  const fragments: Buffer[] = [];
  let [read, have, wanted] = [0, 0, Infinity];
  while (have < wanted && read < MOST_BYTES) {
    const header = await socket.read({ length: RECORD_HEADER });
    if (header !== undefined) raw.push(header);
    const length = header?.[0] === HANDSHAKE_RECORD ? header.readUInt16BE(3) : 0;
    const fragment = length > 0 ? await socket.read({ length }) : undefined;
    if (fragment === undefined) break;
    raw.push(fragment);
    fragments.push(fragment);
    read += RECORD_HEADER + length;
    have += length;
    if (wanted === Infinity && have >= MESSAGE_HEADER)
      wanted = MESSAGE_HEADER + Buffer.concat(fragments).readUIntBE(1, 3);
  }
  socket.unread(Buffer.concat(raw));
  return have >= wanted ? serverNameIn(Buffer.concat(fragments, wanted)) : undefined;
}

/** RFC 8446 §4.1.2 and RFC 6066 §3. */
function serverNameIn(hello: Buffer): string | undefined {
  if (hello[0] !== CLIENT_HELLO) return undefined;
  try {
    // Past the version and the random, then the session id, the cipher suites and the compression methods.
    let at = MESSAGE_HEADER + 2 + 32;
    for (const prefix of [1, 2, 1]) at += prefix + hello.readUIntBE(at, prefix);
    for (at += 2; hello.readUInt16BE(at) !== SERVER_NAME; ) at += 4 + hello.readUInt16BE(at + 2);
    // Past the extension's type and length, the length of its list, and the type of the one name.
    const name = hello.toString('latin1', at + 9, at + 9 + hello.readUInt16BE(at + 7));
    return /^[!-~]{1,255}$/.test(name) ? name.toLowerCase() : undefined;
  } catch {
    // Reading past the end means that there is no such extension.
    return undefined;
  }
}

/** What is needed of a socket to look at its first bytes and put them back. */
export interface ByteSource {
  read(options: { length: number }): Promise<Buffer | undefined>;
  unread(bytes: Uint8Array): void;
}
