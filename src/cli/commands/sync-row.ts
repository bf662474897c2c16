import type { Command } from 'commander';
import type { SyncRowResult } from '../../api/sync-row.js';
import { counted, notice, twinLabel } from '../format.js';
import { examples } from '../help.js';
import type { Paint } from '../paint.js';
import { EXIT, type Runner } from '../runner.js';

export function addSyncRow(sync: Command, runner: Runner): void {
  sync
    .command('row')
    .description('Sync one record now, with the parents that it lacks')
    .argument('<twin>')
    .argument('<key...>', "A value for each column of the twin's key")
    .option('--source-key', "The values are those of the source's key, as `parked` lists them")
    .addHelpText('after', examples(['sync row Customer ACME', 'By the key of the twin']))
    .action((twin: string, key: string[], flags: { sourceKey?: boolean }, command: Command) =>
      runner.report(command, { text, exitCode }, async (options) => {
        const { syncRow } = await import('../../api/sync-row.js');
        return syncRow({ ...options, ...flags, twin, key });
      }),
    );
}

function exitCode({ outcome }: SyncRowResult): number {
  return outcome === 'synced' || outcome === 'absent' ? EXIT.done : EXIT.rowsLeft;
}

function text(result: SyncRowResult, paint: Paint): string {
  const { outcome, inserted, updated, deleted, problem } = result;
  if (problem) return notice('warning', problem, paint, `${twinLabel(result)}, parked`);
  if (outcome === 'deferred')
    return 'The record has another key now, or has gone during a scan. The next sync writes it.';
  const changed = inserted + updated + deleted;
  const work = `${changed === 0 ? 'no row' : counted(changed, 'row')} changed`;
  return outcome === 'absent'
    ? `The source has no such record: ${work}.`
    : `${paint('green', 'Synced:')} ${work}.`;
}
