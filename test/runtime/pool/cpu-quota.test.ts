import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { cpuQuota } from '../../../runtime/pool/cpu-quota.js';
import { tempFile } from '../../support/files.js';

function quotaOf(cgroup, mountinfo, files) {
  const root = tempFile('root');
  const all = { '/proc/self/cgroup': cgroup, '/proc/self/mountinfo': mountinfo, ...files };
  for (const [path, text] of Object.entries(all)) {
    const file = join(root, path.startsWith('/') ? path : `/sys/fs/cgroup/${path}`);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, `${text}\n`);
  }
  return cpuQuota(root);
}

const V2 = '30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate';
const v1 = (base, names) => `33 32 0:30 ${base} /sys/fs/cgroup/${names} rw - cgroup cgroup rw,${names}`;
const cfs = (folder, quota) => ({ [`${folder}/cpu.cfs_quota_us`]: quota, [`${folder}/cpu.cfs_period_us`]: 100_000 });

test.each([
  ['v2 in a container', '0::/', V2, { 'cpu.max': '150000 100000' }, 1.5],
  ['v2 with no quota', '0::/', V2, { 'cpu.max': 'max 100000' }, Infinity],
  ['v2 under a tighter slice', '0::/a/b', V2, { 'a/cpu.max': '50000 25000', 'a/b/cpu.max': '400000 100000' }, 2],
  ['v2 outside its namespace', '0::/../b', V2, { 'cpu.max': '300000 100000' }, 3],
  ['v1 in a container', '4:cpu,cpuacct:/docker/1', v1('/docker/1', 'cpu,cpuacct'), cfs('cpu,cpuacct', 50_000), 0.5],
  ['v1 with no quota', '4:cpu:/', v1('/', 'cpu'), cfs('cpu', -1), Infinity],
  [
    'v1 beside v2',
    '5:cpuset:/b\n4:cpu:/a\n0::/',
    `${V2}\n${v1('/', 'cpu')}`,
    { ...cfs('cpu', -1), ...cfs('cpu/a', 2e5) },
    2,
  ],
  ['v1 with an escape in its name', '4:cpu:/a\\x2db/c', v1('/a\\134x2db', 'cpu'), cfs('cpu/c', 300_000), 3],
  ['files that make no sense', '0::/', V2, { 'cpu.max': 'x' }, Infinity],
  ['a system without cgroups', '', '', {}, Infinity],
])('the quota of %s', (_layout, cgroup, mountinfo, files, cores) => {
  expect(quotaOf(cgroup, mountinfo, files)).toBe(cores);
});
