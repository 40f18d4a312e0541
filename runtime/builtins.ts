import type { Cluster } from 'node:cluster';

/**
 * The modules of Node that take long to load and that many programs never need. Each is loaded at its first use, which
 * an `import` cannot do without making its caller asynchronous.
 */
export const builtins = {
  get cluster() {
    return process.getBuiltinModule('node:cluster') as unknown as Cluster;
  },
  get crypto() {
    return process.getBuiltinModule('node:crypto');
  },
  get http() {
    return process.getBuiltinModule('node:http');
  },
  get tls() {
    return process.getBuiltinModule('node:tls');
  },
  get zlib() {
    return process.getBuiltinModule('node:zlib');
  },
};
