import { openSqlite } from '../../../../../runtime/durable/stores/sqlite/sqlite-backend.js';
import { tempFile } from '../../../../support/files.js';
import { storeContract } from '../../../../support/store-contract.js';

storeContract(() => {
  const path = tempFile('app.db');
  return () => openSqlite({ path, busyTimeout: 5000 });
});
