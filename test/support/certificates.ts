// Just enough DER to issue X.509 certificates and revocation lists (RFC 5280), since Node can only read them.
import { generateKeyPairSync, sign } from 'node:crypto';

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const integer = (n) => der(0x02, [1, n >> 8, n & 0xff]);
const daysFromNow = (days) =>
  der(0x17, new Date(Date.now() + days * 86_400_000).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, ''));
const nameOf = (commonName) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, commonName))));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));

function signed(label, body, key) {
  const bytes = sequence(body, ECDSA_WITH_SHA256, der(0x03, [0], sign('sha256', body, key)));
  return `-----BEGIN ${label}-----\n${bytes.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

const issued = new Map();

/** A new `{ cert, key }` for `name`, in PEM. An `issuer` of null makes it sign itself. */
export function issue(name, { issuer = authority, isAuthority = false, days = 1, type = 'ec' } = {}) {
  const { publicKey, privateKey } = generateKeyPairSync(type, { namedCurve: 'prime256v1', modulusLength: 2048 });
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' });
  const serial = issued.size;
  const extension = isAuthority
    ? sequence(oid('551d13'), der(0x01, [0xff]), der(0x04, sequence(der(0x01, [0xff]))))
    : sequence(oid('551d11'), der(0x04, sequence(der(0x82, name))));
  const body = sequence(
    der(0xa0, der(0x02, [2])),
    integer(serial),
    ECDSA_WITH_SHA256,
    nameOf(issuer ? issued.get(issuer.cert).name : name),
    sequence(daysFromNow(-2), daysFromNow(days)),
    nameOf(name),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(extension)),
  );
  const cert = signed('CERTIFICATE', body, issuer?.key ?? key);
  issued.set(cert, { name, serial });
  return { cert, key };
}

export const authority = issue('Test authority', { issuer: null, isAuthority: true });
export const localhost = issue('localhost');

/** The authority's list that revokes one certificate. */
export function revoke({ cert }) {
  const entries = sequence(sequence(integer(issued.get(cert).serial), daysFromNow(-1)));
  const body = sequence(ECDSA_WITH_SHA256, nameOf('Test authority'), daysFromNow(-1), daysFromNow(1), entries);
  return signed('X509 CRL', body, authority.key);
}
