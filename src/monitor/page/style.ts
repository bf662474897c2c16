export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32" fill="none" stroke-width="3.5">
<circle cx="11" cy="16" r="9" stroke="#d97706"/><circle cx="21" cy="16" r="9" stroke="#3b6ff0"/></svg>`;

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f9; --card: #fff; --line: #e1e4ec; --text: #1a2030; --quiet: #626b80;
  --good: #12794a; --busy: #2b5fd9; --warn: #a35b00; --bad: #c42b2b; --refers: #7c4dd6;
  --code: ui-monospace, 'SF Mono', Menlo, Consolas, 'DejaVu Sans Mono', monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #10131a; --card: #191e29; --line: #2b3242; --text: #e5e9f2; --quiet: #97a1b7;
    --good: #4cc98f; --busy: #7ba4ff; --warn: #f0b050; --bad: #ff8080; --refers: #b79aff;
  }
}
* { box-sizing: border-box; }
body {
  max-width: 1200px; margin: 0 auto; padding: 20px 24px 32px; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, 'Segoe UI', Roboto, sans-serif; font-variant-numeric: tabular-nums;
}
h1, h2, h3, p { margin: 0; overflow-wrap: anywhere; }
a { color: inherit; text-decoration: none; }
th a:hover { color: var(--busy); text-decoration: underline; }
small { color: var(--quiet); font-size: 12px; font-weight: 400; }
.code { font-family: var(--code); }

.following, .scanning, .lag { --tone: var(--good); }
.copying, .rate, .target { --tone: var(--busy); }
.warn, .retrying, .held, .idle, .paused, .waiting, .source { --tone: var(--warn); }
.bad, .stopped { --tone: var(--bad); }
.quiet, .other { --tone: var(--quiet); }
td.warn, small.warn, .warn > strong, .quiet { color: var(--tone); }
td.warn { font-weight: 600; }

header, nav, h1, h1 a { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 14px; }
header { margin-bottom: 18px; }
header > small { margin-left: auto; }
h1 { font-size: 21px; letter-spacing: -0.02em; }
h1 a { gap: 8px; }
h1 img { width: 30px; height: 30px; }
h1 span::before { content: '/'; margin-right: 14px; color: var(--quiet); font-weight: 400; }
h2 { margin: 22px 0 8px; font-size: 15px; }
h2 small { margin-left: 8px; }
nav { gap: 6px; }
nav a { margin-bottom: 12px; }
nav [aria-current='true'] { outline: 2px solid var(--tone); }

.card { background: var(--card); border: 1px solid var(--line); border-radius: 10px; overflow: hidden; }
.pill {
  display: inline-block; padding: 2px 10px; border-radius: 99px; font-size: 12.5px; font-weight: 600;
  color: var(--tone); background: color-mix(in srgb, var(--tone) 12%, transparent); white-space: nowrap;
}
.pill::before {
  content: ''; display: inline-block; width: 7px; height: 7px; margin: 0 6px 1px 0; border-radius: 50%;
  background: var(--tone);
}
.notice {
  margin: 12px 0; padding: 12px 16px; border-left: 4px solid var(--tone); border-radius: 6px;
  background: color-mix(in srgb, var(--tone) 9%, var(--card));
}
.notice h3 { color: var(--tone); font-size: 13px; }
.notice p { white-space: pre-wrap; }
.remedy::before { content: 'Remedy: '; font-weight: 600; }

.figures { display: grid; grid-template-columns: 3fr 3fr 2fr 2fr; gap: 12px; }
.figure { display: flex; flex-direction: column; padding: 12px 16px; }
.figure h3, thead th, dt { color: var(--quiet); font-size: 12px; font-weight: 600; }
.figure strong { font-size: 26px; letter-spacing: -0.02em; }
.figure small { white-space: pre-line; }
.figure .spark { width: calc(100% + 32px); height: 52px; margin: auto -16px -14px; }
.spark polyline {
  fill: none; stroke: var(--tone); stroke-width: 1.5; stroke-linejoin: round; vector-effect: non-scaling-stroke;
}
.spark polygon { fill: var(--tone); opacity: 0.12; }
.trend { display: flex; align-items: center; gap: 8px; }
.trend span { flex: none; width: 52px; }
.trend .spark { width: 110px; min-width: 0; height: 26px; }

table { width: 100%; border-collapse: collapse; }
th, td { padding: 7px 16px; text-align: left; }
tbody tr { border-top: 1px solid var(--line); }
tbody th { min-width: 150px; font-weight: 600; }
tbody th, .wide, dd { overflow-wrap: anywhere; }
tbody small { display: block; }
.time { font-size: 12px; white-space: nowrap; }
progress { display: block; width: 100%; height: 10px; margin-top: 5px; accent-color: var(--busy); }
dl { display: grid; grid-template-columns: max-content 1fr; align-items: baseline; gap: 6px 24px; margin: 14px 16px; }
dd { margin: 0; }

.scroll { overflow-x: auto; padding: 8px 16px 12px; }
.diagram { display: block; width: 100%; min-width: 860px; font: 12px var(--code); }
.diagram text { fill: var(--text); }
.diagram .heading { fill: var(--quiet); font-weight: 700; }
.box rect { fill: color-mix(in srgb, var(--tone) 7%, var(--card)); stroke: color-mix(in srgb, var(--tone) 45%, var(--card)); }
.box.other rect { stroke-dasharray: 3 3; }
.box.twin text, .box.key text { font-weight: 700; }
.diagram path { fill: none; stroke: var(--quiet); stroke-width: 1.2; marker-end: url(#feeds); }
.diagram .refers { stroke: var(--refers); stroke-dasharray: 4 3; marker-end: url(#refers); }
.diagram:has(.flow:hover, .flow:focus) .flow:not(:hover, :focus) path { opacity: 0.12; }
.flow:is(:hover, :focus) :is(path, rect) { stroke-width: 2.2; }
.markers { position: absolute; width: 0; height: 0; }
#feeds { fill: var(--quiet); }
#refers { fill: var(--refers); }

@media (max-width: 900px) {
  body { padding: 14px 12px; }
  .figures { grid-template-columns: 1fr 1fr; gap: 8px; }
  h2 small { display: block; margin: 0; }
  thead { display: none; }
  tbody tr { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); padding: 6px 0; }
  tbody tr:first-child { border: 0; }
  tbody th, .wide { grid-column: 1 / -1; }
  th, td { padding: 3px 14px; }
  td::before { content: attr(data-label); display: block; color: var(--quiet); font-size: 11px; font-weight: 400; }
  td.quiet { display: none; }
  dl { grid-template-columns: 1fr; gap: 2px; }
}
`;
