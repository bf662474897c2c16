import { TwinsyncError } from '../../common/errors.js';
import { dependsOnMoreThanRow } from '../condition.js';
import { findColumn } from '../names.js';
import type { Feed, FeedKind, FeedRequest, Selection } from '../types.js';
import { withAdvice } from './advice.js';
import {
  assertReadable,
  concealmentWarnings,
  isReadable,
  maskedColumns,
  maybeMaskedColumns,
} from './concealment.js';
import {
  type Obstacle,
  type Offer,
  offerCdc,
  offerChangeTracking,
  offerCursor,
  offerRowversion,
  offerScan,
  PARTS_OF_TRANSACTIONS,
} from './offers.js';
import type { Survey } from './survey.js';

const TITLES: Readonly<Record<FeedKind, string>> = {
  changeTracking: 'Change Tracking',
  cdc: 'CDC',
  rowversion: 'rowversion',
  cursor: 'a cursor',
  scan: 'a scan',
};

const OFFERS = {
  changeTracking: offerChangeTracking,
  cdc: offerCdc,
  rowversion: offerRowversion,
  scan: offerScan,
};

export function chooseFeed(survey: Survey, { selection, choice }: FeedRequest): Feed | TwinsyncError {
  try {
    assertReadable(survey, selection, undefined);
    const offer = choice === 'auto' ? bestOffer(survey, selection) : namedOffer(survey, selection, choice);
    assertReadable(survey, selection, offer.watches);
    const masked = maskedColumns(survey, selection, offer.watches);
    const doubtful = maybeMaskedColumns(survey, selection);
    const tracking = offerChangeTracking(survey, selection);
    const better = isObstacle(tracking) && offer.kind !== 'cdc' ? tracking.cure : [];
    return {
      ...offer,
      selection,
      // With masked columns, CDC reads rows from the table, which may be ahead of the change tables.
      guarantee:
        offer.kind === 'cdc' && masked.length + doubtful.length > 0 ? PARTS_OF_TRANSACTIONS : offer.guarantee,
      upgrade: [...offer.upgrade, ...better],
      needsScans: dependsOnMoreThanRow(selection),
      masked: [...masked, ...doubtful].map(({ name }) => name),
      warnings: [...offer.warnings, ...concealmentWarnings(survey, selection, masked, doubtful)],
    };
  } catch (thrown) {
    if (thrown instanceof TwinsyncError) return thrown;
    throw thrown;
  }
}

function bestOffer(survey: Survey, selection: Selection): Offer & { reason: string } {
  const { label, kind } = selection.relation;
  // A view's rowversion may miss changes to the other tables in it, so it is used only if the mapping asks for it.
  if (kind !== 'table')
    return { ...offerScan(), reason: `A ${kind} is scanned unless its mapping names a feed.` };
  if (selection.key.length === 0)
    return { ...offerScan(), reason: `${label} has no key, so it is read whole.` };
  const passed: string[] = [];
  const reasonFor = (title: string): string =>
    passed.length === 0 ? `${title} is on for ${label}.` : `${label} cannot use ${passed.join(', nor ')}.`;
  for (const name of ['changeTracking', 'cdc', 'rowversion'] as const) {
    const offer = OFFERS[name](survey, selection);
    if (isObstacle(offer)) passed.push(`${TITLES[name]} (${offer.obstacle})`);
    else if (offer.watches && !isReadable(survey, selection, offer.watches.column))
      passed.push(`${TITLES[name]} (the login may not read ${offer.watches.column.name})`);
    else return { ...offer, reason: reasonFor(TITLES[name]) };
  }
  return { ...offerScan(), reason: reasonFor(TITLES.scan) };
}

function namedOffer(
  survey: Survey,
  selection: Selection,
  choice: Exclude<FeedRequest['choice'], 'auto'>,
): Offer & { reason: string } {
  const { relation } = selection;
  const kind = typeof choice === 'object' ? 'cursor' : choice;
  const offer =
    typeof choice === 'object'
      ? offerCursor(
          selection,
          [choice.cursor].flat().map((name) => findColumn(relation, name, true)),
          choice.overlap,
        )
      : OFFERS[choice](survey, selection);
  if (!isObstacle(offer)) return { ...offer, reason: 'The mapping asks for it.' };
  const message = `${relation.label} cannot be followed by ${TITLES[kind]}: ${offer.obstacle}.`;
  const cure = offer.cure.length > 0 ? `, or turn it on.\n${withAdvice(offer.cure)}` : '.';
  const remedy = offer.remedy ?? `Use feed: 'auto'${cure}`;
  if (!offer.isDoubt) throw new TwinsyncError('FEED_UNAVAILABLE', message, remedy);
  const other = bestOffer(survey, selection);
  return {
    ...other,
    reason: message,
    warnings: [{ message: `${message} It uses ${TITLES[other.kind]} instead.`, remedy }, ...other.warnings],
  };
}

function isObstacle(offer: Offer | Obstacle): offer is Obstacle {
  return 'obstacle' in offer;
}
