import { groupBy } from '../../common/group-by.js';
import { required } from '../../common/required.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import type { SourceSession } from '../../source/types.js';
import { isReadable } from '../../state/keys.js';
import { rereadBlockers, rereadRematched } from '../../state/links.js';
import { wakePartners } from '../../state/parked.js';
import { markDueRows, rereadHolders, rereadMissingRows, takeRereads } from '../../state/rereads.js';
import { readWaits } from '../../state/worklist.js';
import { idsOf } from '../apply/identity.js';
import { applyKeys } from '../apply/index.js';
import { blaming } from '../errors.js';
import { type Finishing, mayNeedEachOther } from './together.js';

/** Reads rows by key that their feeds did not bring. It remembers what it has asked for, so that the retries end. */
export class Rereader {
  private readonly askedFor = new Set<string>();
  private curedAtLastLook = -1;

  constructor(
    private readonly finishing: Finishing,
    private readonly sessions: ReadonlyMap<TwinPlan, SourceSession>,
  ) {}

  /** Reads the marked rows, the parked rows whose retry is due, and the children whose parents may have changed. */
  async readMarked(): Promise<number> {
    const { run, twins, modeOf } = this.finishing;
    await rereadRematched(run.tx, [...run.outputs.values()], idsOf(twins.flatMap(({ outputs }) => outputs)));
    const marked = await markDueRows(
      run.tx,
      twins.map(({ id }) => id),
    );
    let read = 0;
    for (const twin of twins.filter(({ id }) => marked.has(id))) {
      const session = required(this.sessions.get(twin), 'a session');
      for await (const keys of takeRereads(run.tx, twin.id, run.tuning.batchRows)) {
        await blaming(twin, () => applyKeys(run, twin, session, keys, modeOf(twin)));
        read += keys.length;
      }
    }
    return read;
  }

  /** As a last resort, reads the rows that block the remaining ones, since they may be out of date themselves. */
  async readObstacles(blocked: readonly OutputPlan[]): Promise<number> {
    const { run, twins } = this.finishing;
    if (blocked.length === 0 && !run.setAside.mayHaveListed) return 0;
    if (run.setAside.mayHaveListed) await this.markAwaited();
    if (run.setAside.mayHaveListed && mayNeedEachOther(twins))
      await wakePartners(
        run.tx,
        twins.map(({ id }) => id),
        run.tuning.batchRows,
      );
    if (run.tally.total('cured') > this.curedAtLastLook)
      for (const output of blocked)
        for (const link of output.links) await rereadBlockers(run.tx, output, link);
    this.curedAtLastLook = run.tally.total('cured');
    return this.readMarked();
  }

  /**
   * Marks the rows that listed rows wait for: a parent that the application may have deleted, or a row that still has a
   * key or unique value which it may have given up in the source.
   */
  private async markAwaited(): Promise<void> {
    const { tx, tuning, outputs } = this.finishing.run;
    const owners = groupBy(
      [...outputs.values()].filter(({ layout }) => layout.ownsRows && layout.key.length > 0),
      ({ label }) => label,
    );
    const isFirstTime = (question: string): boolean => this.askedFor.size < this.askedFor.add(question).size;
    for await (const page of readWaits(tx, tuning.batchRows)) {
      for (const [table, waits] of groupBy(page, (wait) => wait.table)) {
        const own = owners.get(table) ?? [];
        const isKey = (name: string | null): name is string => name !== null && isReadable(name);
        const keys = waits.flatMap(({ name }) =>
          isKey(name) && isFirstTime(`${table} ${name}`) ? name : [],
        );
        await rereadHolders(tx, idsOf(own), keys);
        // A wait that names no key needs a pass over the table, so that is made once, and not for parked rows.
        if (!waits.some(({ name, isNew }) => isNew && !isKey(name)) || !isFirstTime(table)) continue;
        for (const { id, layout } of own) await rereadMissingRows(tx, id, layout);
      }
    }
  }
}
