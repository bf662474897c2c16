import type { Request } from 'mssql';
import type { Connection as Wire } from 'tedious';
import { filterNextAnswer } from './tds/driver-hook.js';
import { MalformedResult } from './tds/faults.js';
import { type Limits, type RawRows, ResultReader } from './tds/result-reader.js';

/** What a stream needs of its connection. */
export interface StreamHost {
  readonly wire: Wire;
  readonly limits: Limits;
  /** Waits for `pending`, and rejects with a TwinsyncError if it fails or the connection is killed or goes silent. */
  readonly answer: <Result>(pending: Promise<Result>) => Promise<Result>;
  /** Kills the connection, because its byte stream can no longer be parsed. */
  readonly fail: (fault: unknown) => void;
  /** Is called for each packet that is parsed. That counts as progress, even if the packet arrived long before. */
  readonly onProgress: () => void;
}

/** Reads a batch when it is asked for. Leaving the loop, or the signal, cancels the request. */
export async function* streamResult(
  host: StreamHost,
  request: Request,
  sql: string,
  signal: AbortSignal,
): AsyncGenerator<RawRows> {
  const reader = new ResultReader(host.limits);
  const { batches } = reader;
  const state = { isOver: false, hasFailed: false, isAbandoned: false };
  let [wakeConsumer, wakeReader] = [(): void => undefined, (): void => undefined];

  async function* withoutRows(packets: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    try {
      for await (const packet of packets) {
        host.onProgress();
        yield* reader.push(packet);
        if (batches.length > 0) wakeConsumer();
        // While nothing takes packets, the socket fills up and the server waits.
        while (batches.length > 0 && !state.isAbandoned)
          await new Promise<void>((resolve) => (wakeReader = resolve));
        batches.length = 0;
      }
      if (!state.isAbandoned) reader.finish();
    } catch (fault) {
      host.fail(fault);
    }
  }

  const unhook = filterNextAnswer(host.wire, withoutRows, () =>
    host.fail(new MalformedResult('it has a broken message')),
  );
  const ended = request.query(sql);
  const end = (hasFailed: boolean): void => {
    Object.assign(state, { isOver: true, hasFailed });
    wakeConsumer();
  };
  ended.then(
    () => end(false),
    () => end(true),
  );

  signal.addEventListener('abort', () => wakeConsumer());

  try {
    while (!signal.aborted && !state.hasFailed && (batches.length > 0 || !state.isOver)) {
      const batch = batches.shift();
      if (batch) yield batch;
      else {
        wakeReader();
        await host.answer(new Promise<void>((resolve) => (wakeConsumer = resolve)));
      }
    }
    if (!signal.aborted) await host.answer(ended);
  } finally {
    state.isAbandoned = true;
    wakeReader();
    if (!state.isOver) await cancel(host, request, ended);
    unhook();
  }
}

/** Never throws. If cancelling fails, the connection is broken, and its next user gets the error. */
async function cancel({ answer }: StreamHost, request: Request, ended: Promise<unknown>): Promise<void> {
  try {
    await answer(Promise.resolve());
    request.cancel();
    await answer(ended.catch(() => undefined));
  } catch {
    return;
  }
}
