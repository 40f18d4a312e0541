import { describe } from 'vitest';
import { PostgresBackend } from '../../runtime/durable/stores/postgres/postgres-backend.js';
import { postgres } from '../support/databases.js';
import { storeContract } from '../support/store-contract.js';

describe('the contract', () => {
  storeContract(async () => {
    const { url } = await postgres();
    return () => PostgresBackend.open({ connectionString: url, timeout: 10_000 });
  });
});
