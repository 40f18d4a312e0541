/// <reference types="node" preserve="true" />

export { testFetch } from './test-fetch.js';
export { type TestRequestInit, type TestServer, type TestSubject, testServer } from './test-server.js';
