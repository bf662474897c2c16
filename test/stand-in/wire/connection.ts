import type { Socket } from 'node:net';
import { userIn } from '../catalog/permissions.js';
import { Cancelled, SqlError, unknown } from '../errors.js';
import type { Server } from '../server.js';
import { Session } from '../session.js';
import { asSqlError, Frame, runBatch } from '../statements/batch.js';
import { callProcedure } from '../statements/procedures.js';
import { parseName } from '../syntax/names.js';
import { parseBatch } from '../syntax/statements.js';
import { Channel, PACKET } from './channel.js';
import { Reply } from './reply.js';
import { readBatch, readCall, readEncryptionWish, readLogin, readTransactionRequest } from './requests.js';

const [ENCRYPT_ON, ENCRYPT_NOT_SUPPORTED, ENCRYPT_REQUIRED] = [1, 2, 3];

function answerPrelogin(channel: Channel, message: Buffer, { tls, version }: Server) {
  const wish = readEncryptionWish(message);
  const encrypt = tls && !channel.encrypted && wish !== ENCRYPT_NOT_SUPPORTED;
  const answer = !encrypt ? ENCRYPT_NOT_SUPPORTED : wish === ENCRYPT_ON ? ENCRYPT_ON : ENCRYPT_REQUIRED;
  // Version, encryption, instance, thread and MARS: an index of them, then their values.
  const values = [[...version.wire, 0, 0], [answer], [0], [], [0]];
  const index = values.flatMap((value, at) => [
    at,
    0,
    26 + values.slice(0, at).flat().length,
    0,
    value.length,
  ]);
  channel.send(Buffer.from([...index, 0xff, ...values.flat()]), true);
  if (encrypt) channel.encrypt();
}

function logIn(server: Server, channel: Channel, message: Buffer): Session | undefined {
  const request = readLogin(message);
  const reply = new Reply(channel);
  const login = server.logins.get(request.user.toLowerCase());
  const database = server.findDatabase(request.database || (login?.database ?? 'master'));
  const failed = `Login failed for user '${request.user}'.`;
  const errors = [new SqlError(18456, failed)];
  if (login?.password === request.password) {
    if (login.disabled) errors[0] = new SqlError(18470, `${failed} Reason: The account is disabled.`);
    else if (!database || !server.admits(database) || !userIn(database, login)) {
      errors.unshift(
        new SqlError(
          4060,
          `Cannot open database "${request.database}" requested by the login. The login failed.`,
        ),
      );
    } else {
      reply.usesDatabase(database);
      reply.welcome(request, server.version);
      reply.end();
      channel.packetSize = request.packetSize;
      return new Session(server, login, database, { ...request, channel });
    }
  }
  for (const error of errors) reply.error(error);
  reply.done({ failed: true });
  reply.end();
  channel.end();
  return undefined;
}

async function perform(session: Session, { type, body }) {
  if (type === PACKET.batch) return runBatch(parseBatch(readBatch(body)), new Frame(session));
  if (type === PACKET.transaction) return runBatch(readTransactionRequest(body), new Frame(session));
  if (type !== PACKET.rpc) unknown(`TDS packets of type ${type}`);
  session.reply.inProcedure = true;
  const { name, args } = readCall(body, session.database.collation);
  const status = await callProcedure(parseName(name) ?? [name], args, new Frame(session));
  session.reply.returned(
    status,
    args.filter((argument) => argument.output),
  );
}

async function answer(session: Session, channel: Channel, message) {
  const reply = (session.reply = new Reply(channel));
  try {
    if (message.reset) await session.reset();
    if (message.ignore) reply.done({ failed: true });
    else await perform(session, message);
  } catch (error) {
    if (!(error instanceof Cancelled)) reply.error(asSqlError(error));
    else if (session.options.XACT_ABORT === 'ON') await session.rollBack();
    reply.done({ failed: true });
  }
  reply.end();
}

/** Serves one client, a message at a time. Only an attention overtakes the running request. */
export function serve(server: Server, socket: Socket) {
  let session: Session;
  let turn = Promise.resolve();
  const inTurn = (work) => {
    turn = turn.then(work).catch(() => void socket.destroy());
  };
  const channel = new Channel(socket, server.tls, (message) => {
    if (message.type === PACKET.attention) session?.cancel();
    inTurn(async () => {
      if (!session && message.type === PACKET.prelogin) answerPrelogin(channel, message.body, server);
      else if (!session && message.type === PACKET.login) session = logIn(server, channel, message.body);
      else if (!session) socket.destroy();
      else if (message.type !== PACKET.attention) await answer(session, channel, message);
      else {
        session.resume();
        new Reply(channel).end({ attention: true });
      }
    });
  });
  socket.on('close', () => {
    session?.cancel();
    inTurn(() => session?.close());
  });
}
