/** The page's script. It builds elements and never parses markup, so a label cannot inject HTML. */
export const SCRIPT = `
  const $ = (id) => document.getElementById(id);
  const count = (n) => n.toLocaleString('en');
  const view = { toggled: [], offsets: {}, find: '' };
  const delays = [];
  let source;

  function h(spec, props, ...children) {
    const [tag, ...classes] = spec.split('.');
    const element = Object.assign(document.createElement(tag), { className: classes.join(' ') }, props);
    element.append(...children.flat().filter((child) => child || child === 0));
    return element;
  }

  // Keeps the element of each item that has not changed, and with it the focus, a selection or an open stack.
  function patch(parent, items, draw) {
    const old = new Map(Array.from(parent.children, (element) => [element.key, element]));
    const next = items.map((item) => {
      const key = JSON.stringify(item);
      return old.get(key) ?? Object.assign(draw(item), { key });
    });
    for (const element of old.values()) if (!next.includes(element)) element.remove();
    next.forEach((element, index) => parent.children[index] === element || parent.insertBefore(element, parent.children[index]));
  }

  function look(changes) {
    Object.assign(view, changes);
    source?.close();
    if (document.hidden) return;
    source = new EventSource('?view=' + encodeURIComponent(JSON.stringify(view)));
    source.onmessage = ({ data }) => show(JSON.parse(data));
    source.onerror = () => Object.assign($('link'), { className: '', textContent: 'disconnected' });
  }

  const pid = ({ id, label }) => h('button.pid', { onclick: () => look({ selected: id }) }, label, h('small', {}, ' #' + id));
  const figure = (n, hot) => h(n >= hot ? 'span.hot' : 'span', {}, n > 0 && count(n));

  function twist({ id, children, isOpen }) {
    const others = () => view.toggled.filter((each) => each !== id);
    const onclick = () => look({ toggled: view.toggled.includes(id) ? others() : [...view.toggled.slice(-99), id] });
    if (!children) return h('button.twist', { disabled: true, ariaHidden: true });
    return h('button.twist', { onclick, ariaExpanded: isOpen, ariaLabel: children + ' children' }, isOpen ? '▾' : '▸');
  }

  function pager({ pager, from, size, total }) {
    const turn = (text, ariaLabel, to, disabled) =>
      h('button', { ariaLabel, disabled, onclick: () => look({ offsets: { ...view.offsets, [pager]: Math.max(to, 0) } }) }, text);
    const atEnd = from + size >= total;
    return h('span.pager', {}, count(from + 1) + '–' + count(from + size) + ' of ' + count(total) + ' ',
      turn('‹', 'Previous', from - size, from === 0), turn('›', 'Next', from + size, atEnd), turn('»', 'Last', total, atEnd));
  }

  function row(item) {
    const work = item.work || (item.children > 0 && !item.isOpen ? count(item.children) + ' more' : '');
    const element = 'pager' in item
      ? h('div.row', {}, h('span', {}, pager(item)))
      : h('div.row' + (item.isSupervisor ? '.supervisor' : '') + (item.isSelected ? '.selected' : ''), {},
          h('span', {}, twist(item), pid(item), h('span.work', {}, work)), figure(item.mailbox, 100), figure(item.restarts, 1));
    element.style.setProperty('--depth', item.depth);
    return element;
  }

  function listener({ status, place, transport, allConnections, queuedConnections, drain, ...item }) {
    const seconds = (ms) => (ms / 1000).toFixed(1) + ' s';
    const connections = count(allConnections) + (allConnections === 1 ? ' connection' : ' connections');
    return h('div.listener', {},
      h('div.bar', {}, h('b', {}, pid(item)), h('span.' + status, {}, status)),
      h('small', {}, [transport + ' ' + place, connections, queuedConnections > 0 && count(queuedConnections) + ' waiting'].filter(Boolean).join(' · ')),
      drain && h('progress', drain.limit ? { max: drain.limit, value: drain.elapsed } : {}),
      drain && h('small', {}, connections + ' left after ' + seconds(drain.elapsed) + (drain.limit ? ' of ' + seconds(drain.limit) : '')));
  }

  function durableType({ type, actors, waiting, retries, lateTimers, setAside }) {
    return h('div.durable', {},
      h('div.bar', {}, h('b', {}, type), setAside > 0 && h('span.hot', {}, count(setAside) + ' set aside')),
      h('small', {}, [count(actors) + ' loaded', count(waiting) + ' waiting', 'retries: ' + count(retries), 'late timers: ' + count(lateTimers)].join(' · ')));
  }

  function durableStore({ store, commits, failures, median, longest }) {
    return h('div.durable', {},
      h('div.bar', {}, h('b', {}, store), failures > 0 && h('span.hot', {}, count(failures) + ' failed')),
      h('small', {}, ['commits: ' + count(commits), 'median ' + median.toFixed(1) + ' ms', 'longest ' + longest.toFixed(1) + ' ms'].join(' · ')));
  }

  function crash({ time, process, work, message, stack }) {
    const where = [new Date(time).toLocaleTimeString(), process, work].filter(Boolean).join(' · ');
    return h('details', {}, h('summary', {}, h('b', {}, message), h('small', {}, where)), h('pre', {}, stack));
  }

  function details({ id, label, facts, relations, state, allowKill }) {
    const words = (name) => name.replace(/[A-Z]/g, (letter) => ' ' + letter.toLowerCase());
    const entry = (name, ...values) => [h('dt', {}, words(name)), h('dd', {}, ...values)];
    const related = ([name, { count: total, first }]) =>
      total === 0 ? [] : entry(name, first.map(pid), total > first.length && 'and ' + count(total - first.length) + ' more');
    const kill = () => confirm('Kill ' + label + ' #' + id + '?') && fetch('?' + new URLSearchParams({ id, node: view.node ?? '' }), { method: 'DELETE' });
    return h('div', {},
      h('div.bar', {}, h('h2', {}, label ?? 'Process', h('small', {}, ' #' + id)), h('button', { ariaLabel: 'Close', onclick: () => look({ selected: undefined }) }, '✕')),
      facts ? h('dl', {}, facts.flatMap(([name, text]) => (text === '' ? [] : entry(name, text))), Object.entries(relations).flatMap(related)) : 'It has ended.',
      state !== undefined && h('pre', { ariaLabel: 'State' }, state),
      facts && allowKill && h('button.action.kill', { onclick: kill }, 'Kill'));
  }

  function node({ name, isObservable, isShown }) {
    const onclick = () => delays.splice(0) && look({ node: name, toggled: [], offsets: {}, selected: undefined });
    const title = isObservable ? '' : 'It has no observable() among its children';
    return h('button.action', { onclick, title, disabled: !isObservable, ariaPressed: isShown }, name);
  }

  function show(state) {
    // The next request may reach another worker, which must then show this one.
    view.node = state.node;
    patch($('nodes'), state.nodes.map((item) => ({ ...item, isShown: item.name === view.node })), node);
    document.querySelector('main').classList.toggle('silent', !state.rows);
    if (!state.rows) return Object.assign($('link'), { className: '', textContent: view.node + ' does not answer' });
    delays.splice(0, delays.push(state.delay) - 60);
    const top = Math.max(20, ...delays);
    $('history').setAttribute('points', delays.map((ms, index) => [(60 * index) / Math.max(delays.length - 1, 1), 20 - (20 * ms) / top]).join(' '));
    $('delay').textContent = state.delay.toFixed(1) + ' ms';
    $('processes').textContent = count(state.processes);
    $('memory').textContent = count(Math.round(state.memory / 2 ** 20)) + ' MiB';
    Object.assign($('link'), { className: 'live', textContent: 'live' });
    patch($('rows'), state.rows.map((item) => ({ ...item, isSelected: item.id === view.selected })), row);
    patch($('listeners'), state.listeners, listener);
    // A node of an earlier release sends no such field.
    const { types = [], stores = [] } = state.durable ?? {};
    $('durability').hidden = types.length === 0;
    patch($('durable'), [...types, ...stores], (item) => ('type' in item ? durableType(item) : durableStore(item)));
    patch($('busiest'), state.busiest, (item) => h('div.bar', {}, pid(item), figure(item.mailbox, 100)));
    patch($('crashes'), state.crashes, crash);
    $('details').hidden = view.selected === undefined;
    patch($('details'), $('details').hidden ? [] : [{ id: view.selected, ...state.selected, allowKill: state.allowKill }], details);
  }

  $('find').oninput = () => look({ find: $('find').value.slice(0, 200), offsets: {} });
  document.onvisibilitychange = () => look({});
  look({});
`;
