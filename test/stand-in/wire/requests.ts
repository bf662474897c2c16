import { fail, unknown } from '../errors.js';
import { guidFromBytes } from '../values/bytes.js';
import { encodingOf } from '../values/collations.js';
import { DAY, MINUTE, stepOf, TICK, withOffset, YEAR_1900 } from '../values/time.js';
import {
  fractionBytes,
  hasFraction,
  isDecimal,
  isLegacyLob,
  isLegacyTime,
  isUnicode,
} from '../values/types.js';
import { makeType, MAX, SYSTEM_TYPES, type Type } from '../values/types.js';
import { Reader } from './buffers.js';

const BY_SIZE = {
  0x24: { 16: 'uniqueidentifier' },
  0x26: { 1: 'tinyint', 2: 'smallint', 4: 'int', 8: 'bigint' },
  0x68: { 1: 'bit' },
  0x6d: { 4: 'real', 8: 'float' },
  0x6e: { 4: 'smallmoney', 8: 'money' },
  0x6f: { 4: 'smalldatetime', 8: 'datetime' },
};
const PROCEDURES = { 10: 'sp_executesql', 11: 'sp_prepare', 12: 'sp_execute', 15: 'sp_unprepare' };
const LEVELS = [
  undefined,
  'READ UNCOMMITTED',
  'READ COMMITTED',
  'REPEATABLE READ',
  'SERIALIZABLE',
  'SNAPSHOT',
];

function readType(input: Reader, collation: string): Type {
  const id = input.int();
  if (BY_SIZE[id]) return makeType(BY_SIZE[id][input.int()]);
  const system = [...SYSTEM_TYPES.values()].find((type) => type.id === id);
  if (!system || ['clr', 'variant', 'int', 'float'].includes(system.kind))
    unknown(`parameters of TDS type ${id}`);
  const type = makeType(system.name, [], collation);
  if (isDecimal(type)) return makeType(type.name, [...input.bytes(3).subarray(1)]);
  if (hasFraction(type)) return makeType(type.name, [input.int()]);
  if (type.kind === 'xml') input.int();
  if (type.length === undefined) return type;
  const size = input.int(isLegacyLob(type) ? 4 : 2);
  if (type.kind === 'text') input.bytes(5);
  return {
    ...type,
    length: isLegacyLob(type) || size === 0xffff ? MAX : Math.ceil(size / (isUnicode(type) ? 2 : 1)),
  };
}

function readBody(input: Reader, type: Type): Buffer | null {
  if (type.kind === 'xml' || (type.length === MAX && !isLegacyLob(type))) {
    if (input.bytes(8).readBigInt64LE() === -1n) return null;
    const chunks = [];
    for (let size; (size = input.int(4));) chunks.push(input.bytes(size));
    return Buffer.concat(chunks);
  }
  const lengthBytes = isLegacyLob(type) ? 4 : type.length === undefined ? 1 : 2;
  const size = input.int(lengthBytes);
  return size === (lengthBytes === 1 ? 0 : 256 ** lengthBytes - 1) ? null : input.bytes(size);
}

function decodeMoment(body: Buffer, type: Type) {
  if (isLegacyTime(type)) {
    const small = body.length === 4;
    const [days, steps] = small
      ? [body.readUInt16LE(), body.readUInt16LE(2)]
      : [body.readInt32LE(), body.readInt32LE(4)];
    return YEAR_1900 + BigInt(days) * DAY + BigInt(steps) * (small ? MINUTE : TICK);
  }
  const input = new Reader(body);
  const time = type.name === 'date' ? 0n : BigInt(input.int(fractionBytes(type.scale))) * stepOf(type.scale);
  const moment = type.name === 'time' ? time : BigInt(input.int(3)) * DAY + time;
  if (type.name !== 'datetimeoffset') return moment;
  const offset = input.bytes(2).readInt16LE();
  return withOffset(moment + BigInt(offset) * MINUTE, offset);
}

function decode(body: Buffer, type: Type) {
  if (type.kind === 'int') return body.length === 1 ? body[0] : body.readIntLE(0, body.length);
  if (type.kind === 'float') return body.length === 4 ? body.readFloatLE() : body.readDoubleLE();
  if (type.name === 'bigint') return body.readBigInt64LE();
  if (type.name === 'smallmoney') return BigInt(body.readInt32LE());
  if (type.name === 'money') return (BigInt(body.readInt32LE()) << 32n) + BigInt(body.readUInt32LE(4));
  if (isDecimal(type))
    return (body[0] ? 1n : -1n) * BigInt(`0x${Buffer.from(body.subarray(1)).reverse().toString('hex')}`);
  if (type.kind === 'time') return decodeMoment(body, type);
  if (type.kind === 'xml' || isUnicode(type)) return body.toString('utf16le');
  const bytes = body.toString('latin1');
  return type.kind === 'text'
    ? encodingOf(type).decode(bytes)
    : type.kind === 'guid'
      ? guidFromBytes(bytes)
      : bytes;
}

const afterHeaders = (message: Buffer) => new Reader(message.subarray(message.readUInt32LE()));

export const readBatch = (message: Buffer) => afterHeaders(message).buffer.toString('utf16le');

export function readCall(message: Buffer, collation: string) {
  const input = afterHeaders(message);
  const nameLength = input.int(2);
  const name =
    nameLength === 0xffff ? PROCEDURES[input.int(2)] : input.bytes(nameLength * 2).toString('utf16le');
  input.int(2);
  const args = [];
  while (!input.done) {
    const [parameter, status, type] = [input.counted(), input.int(), readType(input, collation)];
    const body = readBody(input, type);
    args.push({ name: parameter, output: !!(status & 1), type, value: body && decode(body, type) });
  }
  if (args.length > 2100) {
    fail(
      8003,
      'The incoming request has too many parameters. The server supports a maximum of 2100 parameters. Reduce the number of parameters and resend the request.',
    );
  }
  return { name: name ?? unknown('this procedure id'), args };
}

/** A transaction-manager request, as the statements that it stands for. */
export function readTransactionRequest(message: Buffer) {
  const input = afterHeaders(message);
  const kind = input.int(2);
  const is =
    { 5: 'begin', 7: 'commit', 8: 'rollback', 9: 'save' }[kind] ?? unknown(`transaction request ${kind}`);
  const level = is === 'begin' && LEVELS[input.int()];
  const name = input.bytes(input.int()).toString('utf16le') || undefined;
  return [...(level ? [{ is: 'setOption', names: ['ISOLATION'], value: level }] : []), { is, name }];
}

export function readLogin(message: Buffer) {
  const field = (at: number) => {
    const start = message.readUInt16LE(at);
    return message.subarray(start, start + message.readUInt16LE(at + 2) * 2);
  };
  const unscrambled = field(44).map((byte) => ((byte ^ 0xa5) >> 4) | ((byte ^ 0xa5) << 4));
  const [host, user, program, language, database] = [36, 40, 48, 64, 68].map((at) =>
    field(at).toString('utf16le'),
  );
  const packetSize = Math.min(Math.max(message.readUInt32LE(8) || 4096, 512), 32_767);
  const extended = !!(message[27] & 0x10);
  return {
    host,
    user,
    program,
    language,
    database,
    password: unscrambled.toString('utf16le'),
    packetSize,
    extended,
  };
}

export function readEncryptionWish(prelogin: Buffer): number {
  for (let at = 0; at < prelogin.length && prelogin[at] !== 0xff; at += 5) {
    if (prelogin[at] === 1) return prelogin[prelogin.readUInt16BE(at + 1)];
  }
  return 2;
}
