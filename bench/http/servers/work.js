// What every server is asked to do, so that each does the same.
export const HELLO = 'Hello world!';
export const BLOCK = Buffer.alloc(64 * 1024, 'x');
export const BLOCKS = 16_384;
export const RESOURCES = Array.from({ length: 200 }, (_, index) => `/api/resource${index}`);

const { PEM } = process.env;
export const tls = PEM && { cert: PEM, key: PEM };

export function receipt(id, { customer, items }) {
  return { id, customer, items, total: items.reduce((sum, { price, count }) => sum + price * count, 0) };
}
