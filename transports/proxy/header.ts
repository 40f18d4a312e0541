import type { Address } from '../address.js';

/** What a load balancer reports about a connection that it forwards, in HAProxy's PROXY protocol. */
export interface ProxyHeader {
  readonly version: 1 | 2;
  /** `local` is the balancer's own connection, such as a health check. Only version 2 has it. */
  readonly command: 'proxy' | 'local';
  /** The client. Undefined for `local`, and when the balancer does not know. A Unix socket's path has the port 0. */
  readonly source?: Address;
  /** What the client connected to. */
  readonly destination?: Address;
  /** Default: `stream`. */
  readonly protocol?: 'stream' | 'datagram';
  /** The protocol that the client agreed with the balancer. */
  readonly alpn?: string;
  /** The host that the client asked for, usually by SNI. */
  readonly authority?: string;
  readonly uniqueId?: Uint8Array;
  /** The name of the network namespace. */
  readonly netns?: string;
  /** Details of the TLS connection that the balancer terminated. */
  readonly tls?: ProxyTls;
  /** Whether the header carries a CRC-32C. A header with a wrong checksum is rejected. */
  readonly checksum?: boolean;
  /** Every other TLV, such as a cloud's endpoint id. */
  readonly tlvs?: readonly { readonly type: number; readonly value: Uint8Array }[];
}

/** What a PROXY header says about the TLS connection between the client and the balancer. */
export interface ProxyTls {
  /** Whether the client used TLS, and whether it sent a certificate on this connection or earlier in the session. */
  readonly client: readonly ('tls' | 'certificate_on_connection' | 'certificate_in_session')[];
  /** Whether the client sent a certificate, and the balancer verified it. */
  readonly verified: boolean;
  readonly version?: string;
  readonly commonName?: string;
  readonly cipher?: string;
  readonly signatureAlgorithm?: string;
  readonly keyAlgorithm?: string;
}

export const V1_PREFIX = Buffer.from('PROXY ');
export const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
/** The signature, the version and command, the family and protocol, and the length of the rest. */
export const V2_FIXED = 16;

/** The size of one address in bytes, indexed by address family code. */
export const ADDRESS_SIZES = [0, 4, 16, 108] as const;
export const UNIX = 3;

export const TLV = { checksum: 0x03, padding: 0x04, uniqueId: 0x05, tls: 0x20 } as const;
export const TEXT_TLVS = [
  [0x01, 'alpn'],
  [0x02, 'authority'],
  [0x30, 'netns'],
] as const;
export const TLS_TLVS = [
  [0x21, 'version'],
  [0x22, 'commonName'],
  [0x23, 'cipher'],
  [0x24, 'signatureAlgorithm'],
  [0x25, 'keyAlgorithm'],
] as const;
/** The flags in bit order, starting from the least significant bit. */
export const CLIENT_FLAGS = ['tls', 'certificate_on_connection', 'certificate_in_session'] as const;
