// Control charts across an instrument's references.

import { BLUE, GREY, RED, draw, escaped, heading } from "./plots.js";
import { choice, empty, fill, h, moment, panel } from "./ui.js";

const CUSUM_LIMIT = 5;
const EWMA_SDS = 1;
const KINDS = { value: "Levey-Jennings", ewma: "EWMA", cusum: "CUSUM" };

function levels(kind, { mean, sd }) {
  if (kind === "cusum") return [[CUSUM_LIMIT, "dash"], [-CUSUM_LIMIT, "dash"], [0, "solid"]];
  const bands = kind === "ewma" ? [[EWMA_SDS, "dash"]] : [[3, "dash"], [2, "dot"]];
  return [[mean, "solid"], ...bands.flatMap(([sds, dash]) => [[mean + sds * sd, dash], [mean - sds * sd, dash]])];
}

function valueOf(kind, point) {
  if (kind !== "cusum") return point[kind];
  return point.cusum_high >= point.cusum_low ? point.cusum_high : -point.cusum_low;
}

function drawChart(element, all, index, kind) {
  const [traces, shapes, annotations] = [[], [], []];
  let first = 1;
  for (const series of all) {
    const { points, limits } = series.charts[index];
    const [x0, x1] = [first - 0.5, first + points.length - 0.5];
    if (series.note != null) {
      shapes.push({ type: "line", x0, x1: x0, yref: "paper", y0: 0, y1: 1, line: { color: "#17212b", width: 1 } });
      const note = series.note || "New reference";
      const hovertext = escaped(`${moment(series.opened_at)}: ${note}`);
      annotations.push({ x: x0, y: 1, yref: "paper", yanchor: "top", xanchor: "right", showarrow: false, text: escaped(note.slice(0, 24)), hovertext, bgcolor: "#ffffffcc" });
    }
    for (const [y, dash] of limits ? levels(kind, limits) : []) shapes.push({ type: "line", x0, x1, y0: y, y1: y, line: { color: GREY, width: 1, dash } });
    const signals = points.map((point) => point.signals?.length > 0);
    traces.push({
      mode: points.length > 300 ? "lines" : "lines+markers",
      x0: first, dx: 1,
      y: points.map((point) => valueOf(kind, point)),
      text: points.map((point) => escaped([point.run, ...(point.signals ?? [])].join(", "))),
      line: { color: BLUE, width: 1.3 },
      marker: { size: signals.map((each) => (each ? 9 : 5)), symbol: signals.map((each) => (each ? "x" : "circle")), color: signals.map((each) => (each ? RED : BLUE)), line: { width: 0 }, opacity: 1 },
      hovertemplate: "%{text}<br>%{y:.4g}<extra></extra>",
    });
    first += points.length;
  }
  const { title, metric } = all[0].charts[index];
  const unit = kind === "cusum" ? "sd" : metric.endsWith("_s") ? "s" : "ratio";
  return draw(element, traces, { title: heading(`${title} (${unit})`), shapes, annotations, xaxis: { dtick: first < 12 ? 1 : undefined } });
}

export class ChartsPanel {
  constructor() {
    this.kind = "value";
    this.caption = h("span.muted");
    this.grid = h(".charts");
    this.notice = empty("Nothing to chart yet", "Charts begin with the first run after the reference.");
    const kinds = choice("Kind of chart", KINDS, (kind) => {
      this.kind = kind;
      this.show(this.all);
    });
    this.element = h(".wide", panel([h("h2", "Control charts"), this.caption, h("span.push"), kinds], this.notice, this.grid));
  }

  async show(all = []) {
    this.all = all;
    const used = (all[0]?.charts ?? []).map((_, index) => index).filter((index) => all.some((series) => series.charts[index].points.length));
    this.notice.hidden = used.length > 0;
    const limits = all.at(-1)?.charts.find((chart) => chart.limits)?.limits;
    const frozen = limits && `Limits frozen from ${limits.runs} runs, ${moment(limits.since)} to ${moment(limits.until)}. ✕ marks a signal.`;
    fill(this.caption, frozen || (used.length > 0 && "Limits follow once the baseline period is complete."));
    if (this.grid.children.length !== used.length) fill(this.grid, used.map(() => h("div")));
    for (const [place, index] of used.entries()) {
      if (this.grid.isConnected) await drawChart(this.grid.children[place], all, index, this.kind);
      // The page stays responsive between charts.
      await new Promise((resolve) => setTimeout(resolve));
    }
  }
}
