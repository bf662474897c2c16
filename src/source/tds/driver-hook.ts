import type { EventEmitter } from 'node:events';
import type { Connection as Wire } from 'tedious';
import { TwinsyncError } from '../../common/errors.js';

// The only use of the driver's private parts, for which package.json names one exact version of tedious. The driver
// still logs in, encrypts, sends the request, cancels it and reports its errors. It is only kept from parsing the rows,
// and from logging in without the encryption that was asked for.

type Packets = AsyncIterable<Buffer>;

interface Private {
  sendLogin7Packet?: () => void;
  messageIo?: { securePair?: unknown; tlsNegotiationComplete?: boolean };
  createTokenStreamParser?: (packets: Packets, handler: unknown) => { parser?: EventEmitter };
}

/**
 * Has the packets of the next answer go through `filter` on their way to the driver's parser, whose failure would
 * otherwise end the process. Gives a function that undoes this, for a request that gets no answer.
 */
export function filterNextAnswer(
  wire: Wire,
  filter: (packets: Packets) => Packets,
  onError: () => void,
): () => void {
  const driver = wire as unknown as Private;
  const createParser = driver.createTokenStreamParser?.bind(driver) ?? otherVersion();
  const undo = (): void => void delete driver.createTokenStreamParser;
  driver.createTokenStreamParser = (packets, handler) => {
    undo();
    const created = createParser(filter(packets), handler);
    created.parser?.on('error', onError);
    return created;
  };
  return undo;
}

export function isEncrypted(wire: Wire): boolean {
  return (
    wire.config.options.encrypt === 'strict' ||
    (wire as unknown as Private).messageIo?.tlsNegotiationComplete === true
  );
}

export function isInHandshake(wire: Wire): boolean {
  return (wire as unknown as Private).messageIo?.securePair !== undefined && !isEncrypted(wire);
}

/** The driver takes a server's word that it has no TLS, and then sends the password all the same. */
export function requireEncryption(wire: Wire, refusal: () => Error): void {
  const driver = wire as unknown as Private;
  const logIn = driver.sendLogin7Packet?.bind(driver) ?? otherVersion();
  driver.sendLogin7Packet = () => {
    if (!isEncrypted(wire)) throw refusal();
    logIn();
  };
}

function otherVersion(): never {
  const message = 'The installed version of the package tedious is not the one that twinsync was made for.';
  throw new TwinsyncError('INTERNAL', message, 'Run `npm dedupe`, and remove any override of its version.');
}
