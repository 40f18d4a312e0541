import { execFileSync } from 'node:child_process';
import { need } from './programs.js';

/** A key and a certificate for `localhost` that signs itself, in one PEM text. */
export function selfSigned() {
  need('openssl', 'openssl');
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout -';
  return execFileSync('openssl', request.split(' '), { encoding: 'utf8', stdio: 'pipe' });
}
