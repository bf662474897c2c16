import { TwinsyncError } from '../common/errors.js';
import { Databases } from '../runtime/databases.js';
import { STATE_FORMAT } from '../state/migrations.js';
import { notSyncedYet, type RowOutcome, syncOneRow } from '../sync/jobs/one-row.js';
import { errorsByTwin } from '../sync/lifecycle/findings.js';
import { chosenGroups, planInputs, survey } from '../sync/lifecycle/survey.js';
import { checkedNames, closing, contextFor, type Options, specsFor } from './context.js';

type KeyPart = string | number | bigint | boolean;

export interface SyncRowOptions extends Options {
  readonly twin: string;
  /** A value for each column of the twin's key, in order. */
  readonly key: KeyPart | readonly KeyPart[];
  /** The values are those of the source's key instead, as `listParked` gives them. */
  readonly sourceKey?: boolean;
}

export interface SyncRowResult extends RowOutcome {
  /** Empty where no tenants are configured. */
  readonly tenant: string;
  readonly twin: string;
}

/** Syncs one record now, with the parents that it lacks. It is safe beside a daemon, and needs none. */
export async function syncRow(options: SyncRowOptions): Promise<SyncRowResult> {
  const { settings, logger } = await contextFor(options);
  const specs = await specsFor(options, settings);
  const intent = { twins: checkedNames([options.twin], specs) };
  const databases = new Databases(settings, specs, logger);
  return closing(databases, options.signal, async () => {
    const [pipeline, other] = databases.pipelines.filter((one) =>
      one.specs.some(({ name }) => name === options.twin),
    );
    if (!pipeline || other)
      throw new TwinsyncError('USAGE', 'Each tenant has its own records.', 'Name one with --tenant.');
    const plan = await survey(pipeline, await planInputs(pipeline), intent);
    const [group] = chosenGroups(plan, intent);
    const twin = group?.twins.find(({ name }) => name === options.twin);
    if (!group || !twin || plan.registry.format !== STATE_FORMAT)
      throw (group && errorsByTwin(group).get(options.twin)) ?? notSyncedYet(options.twin);
    const outcome = await syncOneRow(
      pipeline,
      group,
      twin,
      [options.key].flat().map(String),
      options.sourceKey === true,
    );
    return { tenant: pipeline.tenant.name, twin: twin.name, ...outcome };
  });
}
