import type { Command } from 'commander';
import type { CheckResult } from '../../api/check.js';
import { adviceOn } from '../../source/feeds/advice.js';
import { counted, grouped, hanging, indent, paragraphs, some, table, twinLabel } from '../format.js';
import { examples } from '../help.js';
import type { Paint } from '../paint.js';
import { EXIT, type Runner } from '../runner.js';
import { feedReasons, twinNotices, whichTwins } from '../twin-notices.js';

const MOST_TABLES = 10;

export function addCheck(program: Command, runner: Runner): void {
  program
    .command('check')
    .summary('Compare the mappings with both databases')
    .description('Compare the mappings with both databases, report every problem, and write nothing')
    .addHelpText('after', examples(['check', 'Also prints the T-SQL that would enable a better feed']))
    .action((_flags: unknown, command: Command) =>
      runner.report(command, { text, exitCode }, async (options) => {
        const { check } = await import('../../api/check.js');
        return check(options);
      }),
    );
}

function exitCode({ outcome }: CheckResult): number {
  return { ready: EXIT.done, invalid: EXIT.wrongCall, failed: EXIT.failed }[outcome];
}

function text({ outcome, findings, sources, twins, ddl }: CheckResult, paint: Paint): string {
  const of = (severity: 'error' | 'warning'): CheckResult['findings'] =>
    findings.filter((one) => one.severity === severity);
  const [warnings, errors] = [of('warning'), of('error')];
  const tally = `${counted(errors.length, 'error')}, ${counted(warnings.length, 'warning')}.`;
  return paragraphs(
    sources
      .map(
        ({ source, title, isEncrypted }) =>
          `${source} is ${title}. The connection is ${isEncrypted ? '' : 'not '}encrypted.`,
      )
      .join('\n'),
    table(
      ['Twin', 'Source', 'Feed', 'Cost to the source'],
      twins.map((twin) => [twinLabel(twin), twin.source, twin.feed, costText(twin)]),
      paint,
    ),
    feedReasons(twins, paint),
    guarantees(twins, paint),
    ...upgrades(twins, paint),
    ddlSummary(ddl, paint),
    twinNotices('warning', warnings, (finding) => [finding], paint),
    twinNotices('error', errors, (finding) => [finding], paint),
    `${outcome === 'ready' ? paint('green', 'Ready to sync:') : paint('red', 'Not ready:')} ${tally}`,
  );
}

function ddlSummary(ddl: CheckResult['ddl'], paint: Paint): string {
  const statements = ddl.flatMap((one) => one.statements).length;
  const newTables = ddl.flatMap((one) => one.newTables);
  if (statements === 0) return '';
  const created = newTables.length > 0 ? `, and create ${some(newTables, MOST_TABLES)}` : '';
  return hanging(
    `A sync would run ${counted(statements, 'statement')} of DDL${created}. To see it: twinsync sync once --dry-run`,
    paint.width,
  );
}

function costText({ cost: { readsEveryRow, rows, seconds } }: CheckResult['twins'][number]): string {
  if (readsEveryRow === 'never') return 'changes only';
  const noun = readsEveryRow === 'forDeletes' ? 'key' : 'row';
  const when = { forDeletes: 'search for deletes', eachLook: 'look', eachScan: 'scan' }[readsEveryRow];
  const time = seconds === null ? '' : ` (${seconds.toFixed(2)} s)`;
  return `${rows === null ? `all ${noun}s` : counted(rows, noun)} each ${when}${time}`;
}

function guarantees(twins: CheckResult['twins'], paint: Paint): string {
  return grouped(twins, ({ feed, guarantee }) => [feed, guarantee])
    .map((same) =>
      hanging(
        `Guarantee of ${paint('bold', same[0].feed)}, for ${whichTwins(same, twins)}:\n${same[0].guarantee}`,
        paint.width,
      ),
    )
    .join('\n');
}

/** One script for each tenant, in which a statement that several twins need comes once. */
function upgrades(twins: CheckResult['twins'], paint: Paint): string[] {
  return grouped(twins, ({ tenant }) => tenant).map((same) => {
    const statements = [...new Set(same.flatMap(({ upgrade }) => upgrade))];
    const script = statements.join('\n');
    const notes = adviceOn(statements).map(
      ({ feature, editions, sideEffects, undo }) =>
        `${hanging(`${paint('bold', feature)}:\n${editions} ${sideEffects} To undo it:`, paint.width)}\n${paint('dim', indent(indent(undo.join('\n'))))}`,
    );
    const where = same[0].tenant ? `the source of ${same[0].tenant}` : 'the source';
    return (
      script &&
      paragraphs(
        `For a better feed, a DBA could run this on ${where}:\n${paint('cyan', indent(script))}`,
        ...notes,
      )
    );
  });
}
