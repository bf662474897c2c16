/** The name of some work. It never holds rows or positions, so a job that is lost or run twice does no harm. */
export type Job = { readonly tenant: string; readonly twin: string } & (
  | { readonly kind: 'advance' }
  | { readonly kind: 'range'; readonly range: number }
  | { readonly kind: 'verify'; readonly intervalMs: number }
);

/** The same work has the same id, and so is queued once. The parts are escaped because BullMQ reserves the colon. */
export function jobId(job: Job): string {
  const parts = [job.kind, job.tenant, job.twin, ...(job.kind === 'range' ? [job.range] : [])];
  return parts.map(encodeURIComponent).join('/');
}
