/// <reference types="node" preserve="true" />

export { observable } from './observable.js';
export { type ObserverOptions, observer } from './observer.js';
