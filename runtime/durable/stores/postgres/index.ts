/// <reference types="node" preserve="true" />

export { type PostgresStoreOptions, postgresStore } from './postgres-store.js';
