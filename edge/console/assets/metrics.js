import { session } from "./session.js";

const SAMPLE_MS = 2000;
export const WINDOW_MS = 120_000;

// Only these count as traffic, or the charts would show the console watching itself.
const CAPABILITY_ROUTE = /^POST .*\/(execute|run|mcp|approve|runtime\/webhook)$/;

// samples are the metrics of the last two minutes, oldest first. Each has its totals, and their growth since the one before.
const samples = [];
let failure = null;

export function recentSamples() {
  if (failure) throw failure;
  return samples;
}

// parse keeps the series that the charts use, summed under keys such as "errors" or "attempts acme".
function parse(exposition) {
  const totals = {};
  for (const [, name, labelText = "", value] of exposition.matchAll(/^caprun_(\w+)(?:\{(.*)\})? (\S+)$/gm)) {
    const labels = Object.fromEntries([...labelText.matchAll(/(\w+)="([^"]*)"/g)].map((match) => match.slice(1)));
    const add = (key) => (totals[key] = (totals[key] ?? 0) + Number(value));
    if (labels.route && !CAPABILITY_ROUTE.test(labels.route)) continue;
    add(name);
    if (name === "requests_total") add(`status ${labels.status[0]}xx`);
    if (name === "request_seconds_bucket") add(`within ${labels.le}`);
    if (name === "state_reads_total") add(`cache ${labels.cache.toLowerCase()}`);
    if (labels.app) add(`${name} ${labels.app}`);
    if (name === "provider_attempts_total" && labels.outcome !== "ok") ["failures", `failures ${labels.app}`].forEach(add);
  }
  return totals;
}

async function sample() {
  const totals = parse(await session.api.get("/metrics"));
  const [at, last] = [Date.now(), samples.at(-1)];
  // A counter that fell was reset by a restart.
  const growth = last ? Object.entries(totals).map(([key, total]) => [key, Math.max(0, total - (last.totals[key] ?? 0))]) : [];
  samples.push({ at, totals, growth: Object.fromEntries(growth), seconds: last ? (at - last.at) / 1000 : 0 });
  while (samples[0].at < at - WINDOW_MS) samples.shift();
}

export async function startSampling() {
  failure = await sample().then(() => null, (error) => error);
  setTimeout(startSampling, SAMPLE_MS);
}

// merge makes one sample of several.
export function merge(some) {
  const merged = { growth: {}, seconds: 0 };
  for (const { growth, seconds } of some) {
    merged.seconds += seconds;
    for (const key in growth) merged.growth[key] = (merged.growth[key] ?? 0) + growth[key];
  }
  return merged;
}

export const rate = (key) => ({ growth, seconds }) => (seconds ? (growth[key] ?? 0) / seconds : null);

export const ratio = ({ growth }, part, whole) => (growth[whole] ? (growth[part] ?? 0) / growth[whole] : null);

// latencyMs estimates a quantile by interpolating within its bucket.
export const latencyMs = (quantile) => ({ growth }) => {
  const rank = quantile * growth["within +Inf"];
  if (!rank) return null;
  const bounds = Object.keys(growth).filter((key) => /^within \d/.test(key)).map((key) => [Number(key.split(" ")[1]), growth[key]]);
  let [floor, below] = [0, 0];
  for (const [ceiling, within] of bounds.sort(([one], [other]) => one - other)) {
    if (within >= rank) return 1000 * (floor + ((ceiling - floor) * (rank - below)) / (within - below));
    [floor, below] = [ceiling, within];
  }
  return 1000 * floor;
};
