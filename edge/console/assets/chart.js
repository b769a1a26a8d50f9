import { el, svg } from "./dom.js";

const PLOT = { left: 54, right: 530, top: 10, bottom: 140 };

// roundUp gives a top for the axis whose half is a round number too.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

// trace draws [x, y] points as a line over a tinted area. A null y breaks the line.
function trace(points, baseline, tone) {
  const runs = [[]];
  for (const point of points) point[1] === null ? runs.push([]) : runs.at(-1).push(point);
  return svg(`g.${tone}`, runs.filter((run) => run.length).map((run) => [
    svg("path.area", { d: `M${run[0][0]},${baseline}L${run.join("L")}V${baseline}Z` }),
    svg("path.line", { d: `M${run.join("L")}h0` }),
  ]));
}

export const legend = (lines) => lines.map(({ name, tone }) => el(`span.legend.${tone}`, name));

// timeChart takes lines as {name, tone, read}, where read gives a sample's value or null.
export function timeChart(label, samples, windowMs, lines, format) {
  const { left, right, top, bottom } = PLOT;
  const ceiling = roundUp(Math.max(...lines.flatMap(({ read }) => samples.map(read)), 0) || 1);
  const x = (sample) => right - ((right - left) * (samples.at(-1).at - sample.at)) / windowMs;
  const y = (value) => (value === null ? null : bottom - ((bottom - top) * value) / ceiling);
  const describe = (sample) => lines.map(({ name, read }) => `${name}: ${read(sample) === null ? "none" : format(read(sample))}`).join("\n");
  return svg("svg.chart", { viewBox: "0 0 540 164", role: "img", "aria-label": label },
    [0, ceiling / 2, ceiling].map((value) => [
      svg("path.rule", { d: `M${left},${y(value)}H${right}` }),
      svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, format(value)),
    ]),
    [[left, "start", `${windowMs / 1000} s ago`], [(left + right) / 2, "middle", `${windowMs / 2000} s ago`], [right, "end", "now"]]
      .map(([at, anchor, name]) => svg("text", { x: at, y: bottom + 19, "text-anchor": anchor }, name)),
    lines.map(({ read, tone }) => trace(samples.map((sample) => [x(sample), y(read(sample))]), bottom, tone)),
    samples.map((sample) => svg("rect.probe", { x: x(sample) - 4, y: top, width: 8, height: bottom - top }, svg("title", describe(sample)))));
}

export function sparkline(values, tone = "accent") {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const y = (value) => (most === least ? (most ? 20 : 37) : 37 - (34 * (value - least)) / (most - least));
  const drawn = values.length === 1 ? [...values, ...values] : values;
  return svg("svg.spark", { viewBox: "0 0 200 40", preserveAspectRatio: "none", "aria-hidden": "true" },
    trace(drawn.map((value, i) => [(200 * i) / (drawn.length - 1), y(value)]), 40, tone));
}

// span is one bar of a waterfall, from start to end as shares of the whole.
export const span = (start, end, tone) =>
  svg(`svg.span.${tone}`, { viewBox: "0 0 200 10", preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("rect", { x: Math.min(199, 200 * start), width: Math.max(1, 200 * (end - start)), height: 10 }));
