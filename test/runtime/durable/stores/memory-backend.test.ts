import { MemoryBackend } from '../../../../runtime/durable/stores/memory-backend.js';
import { storeContract } from '../../../support/store-contract.js';

storeContract(() => {
  const backend = new MemoryBackend();
  return () => backend;
});
