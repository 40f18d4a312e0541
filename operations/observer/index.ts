/// <reference types="node" preserve="true" />

export { type ObserverOptions, observer } from './observer.js';
