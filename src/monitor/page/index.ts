import type { Problem } from '../../common/errors.js';
import type { Settings } from '../../settings/types.js';
import type { History } from '../history.js';
import type { Observation, Observer, Snapshot } from '../observer.js';
import { differingRows } from '../report.js';
import { columnDiagram, neighboursOf, tableDiagram } from './diagrams.js';
import { counted, linkTo, moment, whole } from './format.js';
import { html, type Html } from './html.js';
import {
  causeTable,
  facts,
  figures,
  notice,
  parkedTable,
  pauseNotice,
  section,
  type ShownTwin,
  sum,
  twinTable,
  verificationNotice,
} from './sections.js';
import { MARKERS } from './shapes.js';

const PARKED_ROWS = 50;
const PARKED_ROWS_PER_TWIN = 5;

export interface PageContext {
  readonly observer: Observer;
  readonly history: History;
  readonly settings: Settings;
}

/** The page of one tenant, or of one of its twins. An address that names neither gives the first tenant's. */
export async function renderPage(context: PageContext, query: URLSearchParams): Promise<string> {
  const snapshot = await context.observer.look();
  const tenants = [...new Set(snapshot.observations.map(({ tenant }) => tenant))];
  const tenant = tenants.find((name) => name === query.get('tenant')) ?? tenants[0] ?? '';
  const of = (name: string): Observation[] => snapshot.observations.filter((one) => one.tenant === name);
  const all = of(tenant).flatMap(({ twins }) =>
    twins.map((twin) => ({ ...twin, trend: context.history.of(twin.status) })),
  );
  const chosen = all.find(({ status }) => status.twin === query.get('twin'));
  const shown = chosen ? [chosen] : all;
  const [kind, verdict] = verdictOf(of(tenant));
  const queued = queueNote(of(tenant), snapshot);
  const tab = (name: string): Html =>
    html`<a
      class="pill ${verdictOf(of(name))[0]}"
      href="${linkTo({ tenant: name })}"
      aria-current="${String(name === tenant)}"
      >${name}</a
    >`;

  const body = html`<body>
    <header>
      <h1>
        <a href="${linkTo({ tenant })}"><img src="page/icon.svg" alt="" />twinsync</a>
        ${chosen && html`<span>${chosen.status.twin}</span>`}
      </h1>
      <span class="pill ${kind}" role="status">${verdict}</span>
      <small>${moment(new Date().toISOString())}</small>
    </header>
    <p class="notice bad" id="offline" hidden>The daemon does not answer. This is the last that it said.</p>
    <nav>${tenant !== '' && tenants.map(tab)}</nav>
    <main>
      <div id="problems">
        ${problems(of(tenant), shown, context.settings)}${pauseNotice(shown)}${shown.map(verificationNotice)}
      </div>
      <div>${shown.length > 0 && figures(shown)}</div>
      <div>${shown.length > 0 && section('twins', chosen ? 'Twin' : 'Twins', queued, twinTable(shown))}</div>
      <div>${await parkedSection(context.observer, shown)}</div>
      <div>${chosen ? details(chosen, all) : overview(all)}</div>
    </main>
    ${MARKERS}
  </body>`;
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${verdict} · twinsync</title>
        <link rel="icon" href="page/icon.svg" />
        <link rel="stylesheet" href="page/style.css" />
        <script type="module" src="page/script.js"></script>
      </head>
      ${body}
    </html>`.markup;
}

function verdictOf(observations: readonly Observation[]): [kind: string, verdict: string] {
  const statuses = observations.flatMap(({ twins }) => twins.map(({ status }) => status));
  const parked = sum(statuses.map((status) => status.parked));
  if (observations.some(({ failure }) => failure)) return ['bad', 'Not syncing'];
  if (observations.some(({ schedulerIsUp }) => !schedulerIsUp)) return ['copying', 'Starting'];
  for (const phase of ['stopped', 'held', 'retrying', 'idle', 'paused', 'waiting', 'copying']) {
    const count = statuses.filter((status) => status.phase === phase).length;
    if (count > 0) return [phase, `${counted(count, 'twin')} ${phase}`];
  }
  const differing = sum(statuses.map(differingRows));
  if (differing > 0) return ['bad', `${counted(differing, 'difference')} found`];
  const syncing = `${counted(statuses.length, 'twin')} syncing`;
  return parked > 0 ? ['warn', `${syncing}, ${counted(parked, 'row')} parked`] : ['following', syncing];
}

function queueNote(observations: readonly Observation[], { queues }: Snapshot): string {
  const depths = observations.flatMap(({ target }) => queues.get(target) ?? []);
  const jobs = sum(depths.flatMap((depth) => Object.values(depth)));
  return depths.length === 0 ? '' : `${counted(jobs, 'job')} in the queue`;
}

/** Shows one notice for each distinct message, since an outage gives every twin the same error. */
function problems(
  observations: readonly Observation[],
  twins: readonly ShownTwin[],
  { redact }: Settings,
): Html[] {
  const told = new Map<string, { problem: Problem; subjects: string[]; at?: string }>();
  const tell = (problem: Problem, subject: string[], at?: string): void => {
    const subjects = [...(told.get(problem.message)?.subjects ?? []), ...subject];
    told.set(problem.message, { problem, subjects, at });
  };
  for (const { failure } of observations) if (failure) tell(failure, []);
  for (const { status } of twins) if (status.problem) tell(status.problem, [status.twin], status.problem.at);
  return [...told.values()].map(({ problem, subjects, at }) => {
    const who = subjects.length > 5 ? counted(subjects.length, 'twin') : subjects.join(', ');
    const title = [who, problem.code, at && moment(at)].filter(Boolean).join(' · ');
    return notice('bad', title, { ...problem, message: redact(problem.message) });
  });
}

async function parkedSection(observer: Observer, twins: readonly ShownTwin[]): Promise<Html | null> {
  const troubled = twins.flatMap(({ record }) => (record.parked > 0 ? [record] : []));
  if (troubled.length === 0) return null;
  const rows = await observer.parked(
    troubled,
    PARKED_ROWS,
    twins.length === 1 ? PARKED_ROWS : PARKED_ROWS_PER_TWIN,
  );
  const total = sum(troubled.map(({ parked }) => parked));
  const note = rows.length < total ? `${rows.length} of ${whole(total)}; “twinsync parked” lists more` : '';
  const causes = section(
    'causes',
    'Why rows are parked',
    'Root causes first',
    causeTable(await observer.causes(troubled)),
  );
  return html`${causes}${section('parked', 'Parked rows', note, parkedTable(rows))}`;
}

function overview(twins: readonly ShownTwin[]): Html {
  if (twins.length === 0)
    return html`<p class="quiet">The twins will show here once both databases have answered.</p>`;
  return section(
    'tables',
    'Tables',
    'Dashed arrows are references. Choose a twin to see its columns.',
    tableDiagram(twins),
  );
}

function details(twin: ShownTwin, all: readonly ShownTwin[]): Html[] {
  const { source, outputs, warnings } = twin.record.description;
  return [
    ...warnings.map((warning) => notice('warn', 'Warning', warning)),
    section('facts', 'Details', '', facts(twin)),
    section(
      'columns',
      'Columns',
      '',
      outputs.map((output) => columnDiagram(source, output)),
    ),
    section('tables', 'Neighbours', 'Dashed arrows are references.', tableDiagram(neighboursOf(twin, all))),
  ];
}
