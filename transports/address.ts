/** One end of a connection. For a Unix socket, the port is 0. */
export interface Address {
  readonly address: string;
  readonly port: number;
}

export function formatAddress({ address, port }: Address): string {
  if (port === 0) return address || 'unknown';
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}
