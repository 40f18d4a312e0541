import { DEFAULT_LIMITS } from '../../../../protocols/wire/http1/limits.js';

/** A machine whose output is kept until it is taken. */
export function make(Machine, limits = {}) {
  let written = [];
  const machine = new Machine({ ...DEFAULT_LIMITS, ...limits }, { write: (data) => written.push(Buffer.from(data)) });
  const output = () => {
    const text = Buffer.concat(written).toString('latin1');
    written = [];
    return text;
  };
  return Object.assign(machine, { output });
}

/** Cuts `text` at the given offsets, modulo its length. */
export function split(text, offsets) {
  const cuts = [0, ...offsets.map((n) => n % (text.length + 1)).sort((a, b) => a - b), text.length];
  return cuts.slice(1).map((end, index) => text.slice(cuts[index], end));
}

/** Feeds pieces to a machine and returns its events, with the pieces of a body joined. */
export function feed(machine, pieces, afterEach = () => {}) {
  const events = [];
  for (const piece of [pieces].flat()) {
    if (piece === null) machine.receiveEnd();
    else machine.receive(Buffer.from(piece, 'latin1'));
    for (let event = machine.next(); event !== undefined; event = machine.next()) {
      if (event.type !== 'data') events.push(JSON.parse(JSON.stringify(event)));
      else if (events.at(-1)?.type === 'data') events.at(-1).data += event.data.toString('latin1');
      else events.push({ type: 'data', data: event.data.toString('latin1') });
      afterEach();
    }
  }
  return events;
}
