export { family } from './family.js';
export type { Field, Generated, Link, Reference } from './field.js';
export { mixin } from './mixin.js';
export type { Mixin } from './options.js';
export type { ChangeEvents } from './spec.js';
export { history, outbox, softDelete, surrogateId, syncedAt, timestamps, tree } from './stock-mixins.js';
export { t } from './t.js';
export { twin, type AnyTwin, type Row, type Twin } from './twin.js';
