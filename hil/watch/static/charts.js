// Drawing on canvases. A missing value is null, and leaves a gap.

// As in the report. The state brings the colours of detectors and sources.
export const BLUE = "#1f63b5";
const INK = "#1b2430", SOFT = "#5b6675", AXIS = "#aab2bd", RULE = "#eceff2", BAND = "#c9ddf4";
const HEAT = [[0, 0, 4], [81, 18, 124], [183, 55, 121], [252, 137, 97], [252, 253, 191]];
const NO_READING = 255;
const SHADES = Array.from({ length: 256 }, (_, shade) => {
  if (shade === NO_READING) return [154, 163, 174, 255];
  const at = (shade / NO_READING) * (HEAT.length - 1), k = Math.floor(at);
  return [...HEAT[k].map((from, c) => from + (HEAT[k + 1][c] - from) * (at - k)), 255];
});

function begin(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = window.devicePixelRatio;
  const pixels = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
  if (canvas.width !== pixels.width || canvas.height !== pixels.height) Object.assign(canvas, pixels);
  const pen = canvas.getContext("2d");
  pen.restore(); // drops the last drawing's clip and scale
  pen.save();
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.scale(ratio, ratio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

function write(pen, text, x, y, align, fill = SOFT) {
  pen.fillStyle = fill;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}

function stroke(pen, style, points, width = 1) {
  pen.strokeStyle = style;
  pen.lineWidth = width;
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function dot(pen, style, x, y, radius) {
  pen.fillStyle = style;
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

// Round values between two limits, each with its label.
function ticks(low, high, most) {
  const rough = (high - low) / Math.max(most, 2), power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const decimals = Math.min(Math.max(0, -Math.floor(Math.log10(step))), 10);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, k) => (first + k) * step + 0).map((value) => [
    value,
    value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals }),
  ]);
}

function decades(low, high) {
  const found = [], factors = high - low > 2.5 ? [1] : [1, 2, 5];
  for (let power = Math.floor(low); power <= high; power += Math.ceil((high - low) / 8)) {
    for (const value of factors.map((factor) => factor * 10 ** power)) {
      const at = Math.log10(value), label = value.toLocaleString("en", { maximumSignificantDigits: 1 });
      if (low <= at && at <= high) found.push([at, label]);
    }
  }
  return found;
}

function timeAxis([from, to], most) {
  const span = to - from;
  const [size, unit] =
    span >= 4 * 86400 ? [86400, "days"] : span >= 3 * 3600 ? [3600, "h"] : span >= 1200 ? [60, "min"] : [1, "s"];
  return { unit, marks: ticks(from / size, to / size, most).map(([t, label]) => [t * size, label]) };
}

const margin = (pen, marks) => 12 + Math.max(30, ...marks.map(([, label]) => pen.measureText(label).width));

function limits(values, { zero, log }) {
  let low = zero ? 0 : Infinity, high = -Infinity;
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const least = log ? 0.8 : Math.abs(high) * 1e-6 || 1;
  const spare = Math.max(0.06 * (high - low), (least - (high - low)) / 2);
  return [zero ? 0 : low - spare, high + spare];
}

// The stretches of a series between its gaps, as lists of indices.
function stretches(values) {
  const found = [[]];
  values.forEach((value, k) => (Number.isFinite(value) ? found.at(-1).push(k) : found.push([])));
  return found.filter((indices) => indices.length);
}

// Each series is { t, y, colour }, and may add `reach`, a half-width about y, and `dots`.
// `fit` holds the values that must be in view, if not all.
export function timeChart(canvas, { title, span, series, fit, clock = "time", zero = false, log = false }) {
  const { pen, width, height } = begin(canvas);
  const scaled = (y) => (y === null ? NaN : log ? Math.log10(y) : y);
  const all = fit ?? series.flatMap(({ y, reach }) =>
    y.flatMap((v, k) => (v === null ? [] : reach ? [v - reach[k], v + reach[k]] : [v])));
  const [low, high] = limits(all.map(scaled).filter(Number.isFinite), { zero, log });
  const marks = log ? decades(low, high) : ticks(low, high, 6);
  const left = margin(pen, marks);
  const right = width - 14, top = 24, bottom = height - 38;
  const from = span[0], to = Math.max(span[1], from + 1);
  const px = (t) => left + ((t - from) / (to - from)) * (right - left);
  const py = (y) => bottom - ((y - low) / (high - low)) * (bottom - top);

  write(pen, title, left, 9, "left", INK);
  for (const [y, label] of marks) {
    stroke(pen, RULE, [[left, py(y)], [right, py(y)]]);
    write(pen, label, left - 7, py(y), "right");
  }
  const time = timeAxis([from, to], (right - left) / 70);
  for (const [t, label] of time.marks) {
    stroke(pen, RULE, [[px(t), top], [px(t), bottom]]);
    write(pen, label, px(t), bottom + 12, "center");
  }
  write(pen, `${clock} (${time.unit})`, (left + right) / 2, height - 8, "center");
  stroke(pen, AXIS, [[left, top], [left, bottom], [right, bottom]]);

  pen.beginPath();
  pen.rect(left, top, right - left + 4, bottom - top);
  pen.clip();
  for (const { t, y, reach, colour, dots } of series) {
    const point = (k, side = 0) => [px(t[k]), py(scaled(y[k] + (side && side * reach[k])))];
    for (const indices of stretches(y.map(scaled))) {
      if (dots || indices.length === 1) {
        for (const k of reach ? indices : []) stroke(pen, BAND, [point(k, -1), point(k, 1)], 2);
        for (const k of indices) dot(pen, colour, ...point(k), y.length > 300 ? 1.5 : 2.5);
        continue;
      }
      if (reach) {
        const upper = indices.map((k) => point(k, 1)), lower = indices.map((k) => point(k, -1));
        stroke(pen, BAND, [...upper, ...lower.reverse()]);
        pen.fillStyle = BAND;
        pen.fill();
      }
      stroke(pen, colour, indices.map((k) => point(k)), 1.4);
    }
  }
}

function picture(shades, columns) {
  const image = new ImageData(columns, shades.length / columns);
  shades.forEach((shade, k) => image.data.set(SHADES[shade], 4 * k));
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: image.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

export function heatMap(canvas, { title, shades }, edges, columns) {
  const { pen, width, height } = begin(canvas);
  const from = edges[0], to = Math.max(edges.at(-1), from + 1e-3), time = timeAxis([from, to], 6);
  const marks = time.marks.map(([t, label]) => [t, `${label} ${time.unit}`]);
  const left = margin(pen, marks) - 4, right = width - 6, top = 24, bottom = height - 38;
  const py = (t) => Math.round(top + ((t - from) / (to - from)) * (bottom - top));
  const image = picture(Uint8Array.from(atob(shades), (c) => c.charCodeAt(0)), columns);
  pen.imageSmoothingEnabled = false;
  for (let row = 0; row < image.height; row++) {
    const y = py(edges[row]);
    pen.drawImage(image, 0, row, columns, 1, left, y, right - left, py(edges[row + 1]) - y);
  }
  write(pen, title, left, 9, "left", INK);
  for (const [t, label] of marks) write(pen, label, left - 5, py(t), "right");
  for (const angle of [-90, 0, 90]) {
    write(pen, angle, left + (angle / 360 + 0.5) * (right - left), bottom + 12, "center");
  }
  write(pen, "platform angle (°)", (left + right) / 2, height - 8, "center");
}

export function colourScale(canvas, labels) {
  const { pen, width } = begin(canvas), left = 70, size = width - left - 24;
  const shades = Uint8Array.from({ length: NO_READING }, (_, shade) => shade);
  pen.drawImage(picture(shades, NO_READING), left, 3, size, 10);
  write(pen, "counts/s", left - 10, 8, "right");
  labels.forEach((label, k) => write(pen, label, left + (size * k) / (labels.length - 1), 24, "center"));
}

// Seen from above: angles grow anticlockwise from the right.
export function dial(canvas, angle, heading) {
  const { pen, width, height } = begin(canvas), radius = width / 2 - 35;
  const at = (degrees, r) => {
    const radians = (degrees * Math.PI) / 180;
    return [width / 2 + r * Math.cos(radians), height / 2 - r * Math.sin(radians)];
  };
  dot(pen, RULE, ...at(0, 0), radius);
  for (let degrees = -150; degrees <= 180; degrees += 30) {
    stroke(pen, AXIS, [at(degrees, radius - 6), at(degrees, radius)]);
    if (degrees % 90 === 0) write(pen, `${degrees}°`, ...at(degrees, radius + 20), "center");
  }
  if (heading !== null) dot(pen, SOFT, ...at(heading, radius), 5);
  if (angle !== null) stroke(pen, INK, [at(0, 0), at(angle, radius)], 2.5);
  dot(pen, angle === null ? AXIS : INK, ...at(0, 0), 4);
}
