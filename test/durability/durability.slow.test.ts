// The contract of durable actors on SQLite, among the workers of a cluster.
import { setTimeout as sleep } from 'node:timers/promises';
import { tempFile } from '../support/files.js';
import { connectTo } from '../support/sqlite.js';
import { testDurability, testSabotage } from './suite.js';

const BUSY_TIMEOUT = 500;

async function open() {
  const path = tempFile('bank.db');
  /** Holds the write lock for longer than the programs wait for it. */
  async function interrupt() {
    const connection = connectTo(path);
    connection.exec('PRAGMA busy_timeout = 60000; BEGIN IMMEDIATE');
    await sleep(2 * BUSY_TIMEOUT);
    return async () => connection.close();
  }
  return { settings: { sqlite: { path, busyTimeout: BUSY_TIMEOUT } }, interrupt };
}

testDurability(open, async () => ({ isCluster: true }));
testSabotage(open);
