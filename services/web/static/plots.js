// Plotly with one look, and the chromatogram as a heat map.

import { choice, h, short } from "./ui.js";

export const BLUE = "#1c5fa8";
export const RED = "#b3261e";
export const GREY = "#8794a1";
const DIVERGING = [[0, "#2166ac"], [0.5, "#f7f7f7"], [1, "#b2182b"]];

// Plotly reads some HTML in its texts.
export const escaped = (text) => String(text).replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export function draw(element, traces, layout, hasTools = false) {
  const axis = { gridcolor: "#edf0f3", zeroline: false, automargin: true };
  const whole = {
    font: { family: "system-ui, sans-serif", size: 11, color: "#5a6875" },
    margin: { l: 46, r: 12, t: 24, b: 28 },
    showlegend: false,
    hovermode: "closest",
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  const tools = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  return Plotly.react(element, traces, whole, { responsive: true, displaylogo: false, displayModeBar: hasTools && "hover", modeBarButtons: tools });
}

export const heading = (text) => ({ text, x: 0.02, xanchor: "left", font: { size: 12, color: "#17212b" } });

// One array for each modulation.
export function unpack({ pixels, columns }) {
  const text = atob(pixels);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const values = new Float32Array(bytes.buffer);
  return Array.from({ length: values.length / columns }, (_, row) => values.subarray(row * columns, (row + 1) * columns));
}

export function dots(rt1_s, rt2_s, marker = {}, more = {}) {
  const look = { size: rt1_s.length > 1500 ? 3 : 5, color: "#ff3b4e", line: { color: "white", width: rt1_s.length > 1500 ? 0 : 0.6 } };
  return { mode: "markers", x: rt1_s.map((each) => each / 60), y: rt2_s, marker: { ...look, ...marker }, hoverinfo: "skip", ...more };
}

export class Picture {
  constructor() {
    this.element = h(".image", { role: "img", "aria-label": "The two-dimensional chromatogram" });
    this.isLog = true;
    this.scale = choice("Colour scale", { log: "Log colours", linear: "Linear colours" }, (value) => {
      this.isLog = value === "log";
      if (this.shown) this.show(...this.shown);
    });
  }

  heatMap({ rows, rt1_s, rt2_s, knee, top, isDifference }) {
    const shade = this.isLog ? (value) => Math.asinh(value / knee) : (value) => value;
    const signal = Array.from(rows[0] ?? [], (_, column) => Float32Array.from(rows, (row) => row[column]));
    const decades = [];
    for (let level = 10 ** Math.ceil(Math.log10(knee)); level <= top; level *= 10) decades.push(level);
    const ticks = [0, ...decades, ...(isDifference ? decades.map((level) => -level) : [])];
    return {
      type: "heatmap",
      z: signal.map((line) => line.map(shade)),
      customdata: signal,
      x0: rt1_s[0] / 60, dx: rt1_s[1] / 60, y0: rt2_s[0], dy: rt2_s[1],
      zmin: shade(isDifference ? -top : 0), zmax: shade(top),
      zsmooth: "fast",
      colorscale: isDifference ? DIVERGING : "Viridis",
      colorbar: { thickness: 10, outlinewidth: 0, ...(this.isLog && { tickvals: ticks.map(shade), ticktext: ticks.map(short) }) },
      hovertemplate: "%{x:.2f} min, %{y:.3f} s<br>Signal %{customdata:.4g}<extra></extra>",
    };
  }

  // The zoom is kept for as long as `image.key` stays the same.
  show(image, overlays, annotations = []) {
    this.shown = [image, overlays, annotations];
    if (this.cached?.image !== image || this.cached.isLog !== this.isLog) {
      this.cached = { image, isLog: this.isLog, traces: image.has_image === false || !image.rows.length ? [] : [this.heatMap(image)] };
    }
    const layout = {
      uirevision: image.key,
      annotations,
      plot_bgcolor: "#20123a",
      margin: { l: 52, r: 10, t: 12, b: 48 },
      xaxis: { title: { text: "First dimension (min)" }, showgrid: false, range: [image.rt1_s[0] / 60, image.end_s / 60] },
      yaxis: { title: { text: "Second dimension (s)" }, showgrid: false, range: [0, image.period_s] },
    };
    return draw(this.element, [...this.cached.traces, ...overlays], layout, true);
  }

  // The place under the pointer, as [rt1_s, rt2_s]; null outside the image.
  placeOf(event) {
    const box = this.element.querySelector(".nsewdrag").getBoundingClientRect();
    const [x, y] = [(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height];
    const along = ({ range }, share) => range[0] + share * (range[1] - range[0]);
    const { xaxis, yaxis } = this.element.layout;
    return Math.min(x, y) < 0 || Math.max(x, y) > 1 ? null : [60 * along(xaxis, x), along(yaxis, y)];
  }
}
