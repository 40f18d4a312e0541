/** One end of a connection. A Unix socket's has the port 0. */
export interface Address {
  readonly address: string;
  readonly port: number;
}

export function formatAddress({ address, port }: Address): string {
  if (port === 0) return address || 'unknown';
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}
