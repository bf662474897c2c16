import { AREAS } from './selection.js';

export interface Outcome {
  file: string;
  name: string;
  state: 'passed' | 'failed' | 'skipped';
  error?: object;
}

const STATES = ['passed', 'failed', 'skipped'];

/** An error's number or kind. Never its message, which can quote a host, a login, a database or a value. */
export function kindOf(error): string {
  if (Number.isInteger(error?.number)) return `error ${error.number}`;
  if (/^((Test|Hook) timed out|Gave up after)/.test(error?.message)) return 'timeout';
  if (error?.name === 'AssertionError') return 'wrong result';
  const code = /^[A-Z][A-Z_]+$/.test(error?.code) ? error.code : undefined;
  const cause = error?.cause && kindOf(error.cause);
  if (code) return cause?.startsWith('error ') ? `${code}, ${cause}` : code;
  return /^[A-Za-z]+Error$/.test(error?.name) ? error.name : 'other error';
}

function failureLine({ file, name, error }: Outcome) {
  // Such a test compares two error numbers, and the one that came is the finding.
  const came = / is error \d+$/.test(name) && /^"?(\d+|no error)"?$/.exec(error?.actual)?.[1];
  const kind = came ? came.replace(/^\d/, 'error $&') : kindOf(error);
  const place = file.replace(/^test\/|\.test\.ts$/g, '');
  return `- ${place && `${place}: `}${name.replace(/\s+/g, ' ')} [${kind}]`;
}

/** Text that is fit for a public bug report. */
export function reportOf(server, outcomes: Outcome[], notes: string[] = []) {
  const row = (title: string, cells) =>
    title.padEnd(30) + cells.map((cell) => `${cell}`.padStart(9)).join('');
  const counts = (some: Outcome[]) => STATES.map((state) => some.filter((one) => one.state === state).length);
  const failures = outcomes.filter(({ state }) => state === 'failed');
  return [
    'twinsync conformance report',
    `Server: ${server.engine} ${server.product} (tested as ${server.version}), ${server.edition}`,
    `Collation: ${server.collation}`,
    ...notes,
    '',
    row('Area', STATES),
    ...Object.entries(AREAS).map(([title, files]) =>
      row(title, counts(outcomes.filter(({ file }) => files.includes(file)))),
    ),
    row('Total', counts(outcomes)),
    ...(failures.length > 0 ? ['', 'Failures:', ...failures.map(failureLine)] : []),
  ].join('\n');
}
