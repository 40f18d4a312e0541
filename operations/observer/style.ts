export const STYLE = `
  :root { color-scheme: light dark; font: 14px/1.5 system-ui, sans-serif; font-variant-numeric: tabular-nums;
    --page: #f5f2ed; --card: #fff; --line: #e2dcd2; --ink: #26221d; --soft: #70685c; --accent: #a8481c; --tint: #f6eee7; --good: #237a44; }
  @media (prefers-color-scheme: dark) { :root {
    --page: #171512; --card: #211e1a; --line: #37322b; --ink: #ece7df; --soft: #a39a8c; --accent: #eb8a5a; --tint: #332a22; --good: #5cc287; } }
  * { box-sizing: border-box; margin: 0; }
  [hidden] { display: none !important; }
  body { max-width: 84rem; margin: 0 auto; padding: 1.2rem; background: var(--page); color: var(--ink); }
  header { display: flex; flex-wrap: wrap; align-items: center; gap: .5rem 2rem; margin-bottom: 1rem; }
  h1 { margin-right: auto; font-size: 1.4rem; letter-spacing: -.02em; }
  h1 span, dt, small, .work, .heading, time { color: var(--soft); font-weight: 400; }
  h2 { margin-bottom: .4rem; font-size: 1rem; overflow-wrap: anywhere; }
  header dl { display: flex; gap: 2rem; }
  header dt { font-size: .8rem; }
  header dd { font-size: 1.15rem; font-weight: 600; }
  svg { width: 60px; height: 18px; margin-right: .4rem; fill: none; stroke: var(--accent); overflow: visible; }
  #link::before { content: '● '; color: var(--accent); }
  #link.live::before { color: var(--good); }
  nav:not(:empty) { display: flex; flex-wrap: wrap; gap: .4rem; margin-bottom: 1rem; }
  nav .action { background: var(--card); }
  nav [aria-pressed=true] { border-color: var(--accent); color: var(--accent); font-weight: 600; }
  main.silent { opacity: .4; }
  main { display: grid; grid-template-columns: minmax(0, 1fr) 26rem; gap: 1rem; align-items: start; }
  @media (max-width: 60rem) { main { grid-template-columns: minmax(0, 1fr); } }
  aside { display: grid; grid-template-columns: minmax(0, 1fr); gap: 1rem; }
  section { padding: .9rem 1rem; border: 1px solid var(--line); border-radius: .7rem; background: var(--card); }
  [data-empty]:empty::before { content: attr(data-empty); color: var(--soft); }
  .bar { display: flex; justify-content: space-between; align-items: baseline; gap: 1rem; }
  button, input, select { font: inherit; color: inherit; }
  button { padding: 0; border: 0; background: none; cursor: pointer; text-align: left; }
  button:disabled { opacity: .35; cursor: default; }
  input, select, .action { padding: .15rem .6rem; border: 1px solid var(--line); border-radius: .4rem; background: var(--page); }
  .row { display: grid; grid-template-columns: minmax(0, 1fr) 5rem 5rem; padding: .1rem .3rem; border-radius: .3rem; }
  .row > :first-child { padding-left: calc(var(--depth, 0) * 1.1rem); overflow: hidden; white-space: nowrap; text-overflow: ellipsis; }
  .row > :not(:first-child) { text-align: right; }
  .heading { margin: .4rem 0 .2rem; border-bottom: 1px solid var(--line); border-radius: 0; font-size: .8rem; }
  #rows .row:hover, .row.selected { background: var(--tint); }
  .twist { width: 1.2rem; color: var(--soft); }
  .pid:hover { text-decoration: underline; }
  .supervisor .pid, b { font-weight: 600; }
  .work { margin-left: .7rem; font-size: .85rem; }
  .pager { padding-left: 1.2rem; color: var(--soft); }
  .pager button { padding: 0 .4rem; color: var(--accent); }
  .hot, .draining, .suspended, summary b, .kill { color: var(--accent); }
  .running { color: var(--good); }
  .listener + .listener, .durable + .durable, details + details { margin-top: .5rem; padding-top: .5rem; border-top: 1px solid var(--line); }
  progress { display: block; width: 100%; accent-color: var(--accent); }
  summary { cursor: pointer; overflow-wrap: anywhere; }
  summary small { display: block; }
  pre { margin-top: .4rem; padding: .5rem; white-space: pre-wrap; overflow-wrap: anywhere; border-radius: .4rem; background: var(--page); font-size: .75rem; }
  #details dl { display: grid; grid-template-columns: 9.5rem minmax(0, 1fr); margin-bottom: .4rem; overflow-wrap: anywhere; }
  #details dd .pid { margin-right: .6rem; }
`;
