import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { builtPackage, createProject } from '../test/support/cli.js';
import { spawnTethered, type TetheredProcess } from '../test/support/processes.js';

export interface Sample {
  seconds: number;
  /** Of the Node process, where there is one. */
  peakMb?: number;
  cpu?: number;
  /** Of the servers, where they run on this machine and their process ids are given. */
  sourceCpu?: number;
  targetCpu?: number;
  /** Something else that the way has counted, which its table names. */
  count?: number;
}

/** One way to do a piece of work. Only `run` is timed. */
export interface Way {
  name: string;
  prepare?(): Promise<unknown>;
  run(): Promise<Partial<Sample> | void>;
  /** Throws unless the result is right. */
  check(): Promise<unknown>;
}

const TICKS_PER_SECOND = 100;

/** CPU seconds of a process and of its children, ended or not. Linux only. */
function cpuOf(pid: string | undefined): number | undefined {
  if (!pid) return undefined;
  let ticks = 0;
  for (const entry of readdirSync('/proc').filter((name) => /^\d+$/.test(name))) {
    try {
      const fields = readFileSync(`/proc/${entry}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
      if (entry === pid || fields[1] === pid)
        ticks += fields.slice(11, 15).reduce((sum, n) => sum + Number(n), 0);
    } catch {
      // It has ended meanwhile, and its parent has its time.
    }
  }
  return ticks / TICKS_PER_SECOND;
}

async function sample(way: Way): Promise<Sample> {
  await way.prepare?.();
  const servers = () => [process.env.BENCH_SOURCE_PID, process.env.BENCH_TARGET_PID].map(cpuOf);
  const [before, started] = [servers(), performance.now()];
  const own = await way.run();
  const seconds = (performance.now() - started) / 1000;
  const [sourceCpu, targetCpu] = servers().map((cpu, at) => cpu && cpu - before[at]!);
  await way.check();
  console.error(`  ${way.name}: ${seconds.toFixed(2)} s`);
  return { seconds, sourceCpu, targetCpu, ...own };
}

export const percentile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))]!;

/** Runs the ways in turn, round after round, so that a slow minute hits them all. Gives each one's medians. */
export async function interleave(ways: Way[], rounds: number): Promise<Map<Way, Sample>> {
  const samples = new Map(ways.map((way) => [way, [] as Sample[]]));
  for (let round = 0; round < rounds; round++)
    for (const way of ways) samples.get(way)!.push(await sample(way));
  const medians = (all: Sample[]) =>
    Object.fromEntries(
      Object.keys(all[0]!).map((name) => [
        name,
        percentile(
          all.map((one) => one[name as 'seconds']),
          0.5,
        ),
      ]),
    );
  return new Map([...samples].map(([way, all]) => [way, medians(all) as unknown as Sample]));
}

export function printTable(title: string, header: string[], rows: (string | number | undefined)[][]): void {
  const cell = (value: unknown) =>
    typeof value === 'number' ? value.toFixed(value < 100 ? 2 : 0) : (value ?? '');
  const lines = [header, header.map(() => '---'), ...rows].map((row) => `| ${row.map(cell).join(' | ')} |`);
  console.log(`\n### ${title}\n\n${lines.join('\n')}`);
}

/** `ratio` says how each way stands to another. */
export function printSamples(
  title: string,
  samples: Map<Way, Sample>,
  ratio: (way: Way, sample: Sample) => string,
): void {
  printTable(
    title,
    ['Way', 'Seconds', 'Ratio', 'Peak MB', 'Node CPU', 'Source CPU', 'Target CPU'],
    [...samples].map(([way, s]) => [
      way.name,
      s.seconds,
      ratio(way, s),
      s.peakMb,
      s.cpu,
      s.sourceCpu,
      s.targetCpu,
    ]),
  );
}

const REPORT_USAGE = `data:text/javascript,import { isMainThread } from 'node:worker_threads';
  if (isMainThread) process.on('exit', () => process.stderr.write('usage ' + JSON.stringify(process.resourceUsage())))`;

export interface Urls {
  source: string;
  target: string;
}

export function startNode(args: string[], cwd: string, urls: Urls): TetheredProcess {
  const env = { PATH: process.env.PATH, SOURCE_URL: urls.source, TARGET_URL: urls.target };
  return spawnTethered(process.execPath, ['--import', REPORT_USAGE, ...args], { cwd, env });
}

/** Waits for a process to end well, and gives what it used. */
export async function usageOf(running: TetheredProcess): Promise<Partial<Sample>> {
  const { code } = await running.exited;
  if (code !== 0) throw new Error(`A process ended with ${code}:\n${running.stdout()}\n${running.stderr()}`);
  const usage = JSON.parse(/usage (\{.*\})/.exec(running.stderr())![1]!);
  return { peakMb: usage.maxRSS / 1024, cpu: (usage.userCPUTime + usage.systemCPUTime) / 1e6 };
}

/** Gives a function that starts the built CLI on one mapping file. */
export function twinsyncWith(mapping: string) {
  const { dir } = createProject({ 'mappings/bench.ts': mapping });
  const main = join(builtPackage(), 'dist/cli/main.js');
  return (urls: Urls, ...args: string[]) => startNode([main, ...args], dir, urls);
}
