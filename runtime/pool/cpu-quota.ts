import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, posix } from 'node:path';

/**
 * The number of cores that this program can keep busy. Node's own count ignores a CPU quota on Node 20, and on later
 * versions it misses the usual layouts of cgroup v1. As in Node, a fraction of a core is dropped.
 */
export function usableCores(): number {
  return Math.max(1, Math.min(availableParallelism(), Math.floor(cpuQuota())));
}

/**
 * The smallest CPU quota of this program's cgroup and its ancestors, in cores. Infinity if there is none. `root` is
 * the directory that holds `proc` and `sys`.
 */
export function cpuQuota(root = '/'): number {
  const read = (path: string): string => {
    try {
      return readFileSync(join(root, path), 'utf8');
    } catch {
      return '';
    }
  };
  const groups = Array.from(read('/proc/self/cgroup').matchAll(/^\d+:([^:\n]*):(.*)$/gm));
  let smallest = Infinity;
  for (const { isV2, base, mountPoint } of cpuMounts(read('/proc/self/mountinfo'))) {
    const path = groups.find(([, names = '']) => (isV2 ? names === '' : names.split(',').includes('cpu')))?.[2];
    if (path === undefined) continue;
    // A container often has only its own cgroup mounted, while the path still starts at the host's root.
    const relative = posix.relative(base, path).split('/');
    const names = relative.includes('..') ? [] : relative;
    for (let depth = 0; depth <= names.length; depth++) {
      const file = (name: string) => read(posix.join(mountPoint, ...names.slice(0, depth), name));
      const [quota, period] = isV2 ? file('cpu.max').split(' ') : [file('cpu.cfs_quota_us'), file('cpu.cfs_period_us')];
      // No quota is written as `max` in v2, and as -1 in v1.
      const cores = Number(quota) / Number(period);
      if (cores > 0) smallest = Math.min(smallest, cores);
    }
  }
  return smallest;
}

/** The cgroup file systems that may hold a CPU quota. `base` is the cgroup that appears at `mountPoint`. */
function cpuMounts(mountinfo: string): { isV2: boolean; base: string; mountPoint: string }[] {
  return mountinfo.split('\n').flatMap((line) => {
    const [mount = '', source = ''] = line.split(' - ');
    const [, , , base = '/', mountPoint = '/'] = mount.split(' ').map(unescapeOctal);
    const [type, , options = ''] = source.split(' ');
    const isV2 = type === 'cgroup2';
    return isV2 || (type === 'cgroup' && options.split(',').includes('cpu')) ? { isV2, base, mountPoint } : [];
  });
}

function unescapeOctal(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_escape, code) => String.fromCharCode(Number.parseInt(code, 8)));
}
