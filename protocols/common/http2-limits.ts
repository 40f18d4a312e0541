import { z } from 'zod';
import { duration, limit } from '../../runtime/internal.js';
import { DEFAULT_FRAME_SIZE, DEFAULT_WINDOW, MAX_FRAME_SIZE, MAX_WINDOW } from '../wire/http2/frames.js';
import { DEFAULT_HTTP2_LIMITS as DEFAULTS, type Http2Limits, type Rate } from '../wire/http2/options.js';

const window = (name: Exclude<keyof Http2Limits, `${string}Rate`>, least = 0) =>
  z.int().min(least).max(MAX_WINDOW).default(DEFAULTS[name]);
const rate = (fallback: Rate) => z.strictObject({ count: limit(), period: duration }).default(fallback);

/** The schemas of `Http2Limits`. */
export const http2LimitsShape = {
  initialConnectionWindowSize: window('initialConnectionWindowSize', DEFAULT_WINDOW),
  connectionWindowMarginSize: window('connectionWindowMarginSize'),
  connectionWindowUpdateThreshold: window('connectionWindowUpdateThreshold'),
  maxConnectionWindowSize: window('maxConnectionWindowSize', 1),
  initialStreamWindowSize: window('initialStreamWindowSize'),
  streamWindowMarginSize: window('streamWindowMarginSize'),
  streamWindowUpdateThreshold: window('streamWindowUpdateThreshold'),
  maxStreamWindowSize: window('maxStreamWindowSize', 1),
  streamWindowDataThreshold: window('streamWindowDataThreshold'),
  maxDecodeTableSize: window('maxDecodeTableSize'),
  maxEncodeTableSize: window('maxEncodeTableSize'),
  maxFrameSizeReceived: z.int().min(DEFAULT_FRAME_SIZE).max(MAX_FRAME_SIZE).default(DEFAULTS.maxFrameSizeReceived),
  maxFrameSizeSent: limit(DEFAULT_FRAME_SIZE).default(DEFAULTS.maxFrameSizeSent),
  maxReceivedFrameRate: rate(DEFAULTS.maxReceivedFrameRate),
  maxResetStreamRate: rate(DEFAULTS.maxResetStreamRate),
  maxCancelStreamRate: rate(DEFAULTS.maxCancelStreamRate),
};
