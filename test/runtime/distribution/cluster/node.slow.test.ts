import { nodeContract } from '../../../support/node-contract.js';
import { controlPort, FIXTURE, meshed } from '../../../support/nodes.js';
import { node } from '../../../support/program.js';

nodeContract(async () => {
  const { nodes, env } = await controlPort();
  node([FIXTURE], { env });
  return meshed(nodes, 3);
});
