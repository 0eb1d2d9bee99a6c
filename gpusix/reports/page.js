"use strict";
// Draws the contents that panels.py made. Names reach the page through textContent alone.

const $ = (id) => document.getElementById(id);
const contents = JSON.parse($("contents").textContent);
const VERSIONS = ["Input", "Output", "Difference"];
const COLOURS = ["#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8B7500"];
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const FEWEST_FOR_AN_IMAGE = 16;
const filters = contents.filters;
const filtered = Boolean(contents.shots[0].traces[contents.main].pairs);
let version = filtered ? 1 : 0;

// Numbers

const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const floats = (text) => new Float32Array(bytes(text).buffer);
const short = (value) => String(Number(value.toPrecision(4)));
const steps = (count, first, last) => Array.from({ length: count }, (_, n) => first + ((last - first) * n) / Math.max(count - 1, 1));

function unpack({ peak, block, steps, samples }) {
  const scales = Float64Array.from(bytes(steps), (step) => (peak / 127) * 2 ** (-step / 4));
  return Float64Array.from(new Int8Array(bytes(samples).buffer), (sample, n) => sample * scales[Math.floor(n / block)]);
}

/** The input, output and difference of one filter, or the input alone. */
function versionsOf(traces, number) {
  if (!traces.pairs) return [unpack(traces.input)];
  const [output, difference] = traces.pairs[number].map(unpack);
  return [output.map((value, n) => value + difference[n]), output, difference];
}

function percentile(values, percent) {
  const step = 1 + 2 * Math.floor(values.length / 1e5);
  const sorted = Float64Array.from(values).filter((value, n) => n % step === 0 && Number.isFinite(value)).sort();
  return sorted[Math.round((percent / 100) * (sorted.length - 1))];
}

function extent(values, margin = 0) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const room = high > low ? margin * (high - low) : 0.5;
  return [low - room, high + room];
}

/** `values` over the running RMS of `reference`, in traces of `count` samples. */
function agc(values, reference, count, half) {
  const [result, sums] = [new Float64Array(values.length), new Float64Array(count + 1)];
  for (let start = 0; start + count <= values.length; start += count) {
    for (let n = 0; n < count; n++) sums[n + 1] = sums[n] + reference[start + n] ** 2;
    for (let n = 0; n < count; n++) {
      const [first, last] = [Math.max(n - half, 0), Math.min(n + half + 1, count)];
      const power = (sums[last] - sums[first]) / (last - first);
      result[start + n] = power > 0 ? values[start + n] / Math.sqrt(power) : 0;
    }
  }
  return result;
}

/** One version as the controls ask for it, with its clip at 1. */
function gained(versions, chosen, { samples, dt }) {
  const [seconds, shared] = [Number($("agc").value), $("shared")?.checked];
  const half = Math.max(1, Math.round(seconds / dt / 2));
  const gain = (n) => (seconds > 0 ? agc(versions[n], versions[shared ? 0 : n], samples, half) : versions[n]);
  const values = gain(chosen);
  // Without AGC all versions have one scale, which suits the output unless the input's is asked for.
  const scale = shared ? gain(0) : seconds > 0 ? values : versions[1] ?? values;
  const percent = Math.min(100, Math.max(50, Number($("clip").value) || 98));
  const clipOf = (all) => percentile(all.filter((value) => value !== 0).map(Math.abs), percent);
  const clip = clipOf(scale) || clipOf(values) || 1;
  return values.map((value) => Math.max(-1, Math.min(1, value / clip)));
}

function viridis(share) {
  const place = Math.max(0, Math.min(0.9999, share)) * (VIRIDIS.length - 1);
  const [low, high] = VIRIDIS.slice(Math.floor(place));
  return low.map((value, n) => value + (place % 1) * (high[n] - value));
}

// Axes

/** Fills a row with empty figures. All must be there before any knows its width. */
function figures(id, captions) {
  const made = captions.map((caption) => {
    const figure = document.createElement("figure");
    figure.append(...["figcaption", "canvas", "output"].map((tag) => document.createElement(tag)));
    figure.firstChild.textContent = caption;
    figure.children[1].setAttribute("role", "img");
    figure.children[1].setAttribute("aria-label", caption);
    figure.children[1].style.height = `${{ gathers: Math.max(400, innerHeight - 250), stacks: 460 }[id] ?? 300}px`;
    return figure;
  });
  $(id).replaceChildren(...made);
  return made;
}

function ticks([first, last], most) {
  const [low, high] = [Math.min(first, last), Math.max(first, last)];
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = decade * [1, 2, 5, 10].find((factor) => (high - low) / (decade * factor) <= most);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high && found.length < 50; n++) found.push(Number((n * step).toPrecision(12)));
  return found;
}

class Axes {
  /** `x` runs from left to right, and `y` from the bottom up. `bar` is a colour scale's range. */
  constructor(figure, x, y, xLabel, yLabel, { bar, equal, xTicks, xText = String } = {}) {
    [, this.canvas, this.readout] = figure.children;
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    [this.canvas.width, this.canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = (this.pen = this.canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    [this.left, this.top, this.width, this.height] = [66, 6, width - (bar ? 126 : 80), height - 46];
    if (equal) {
      const metres = Math.max((x[1] - x[0]) / this.width, (y[1] - y[0]) / this.height);
      const widen = ([low, high], pixels) => [-1, 1].map((side) => (low + high + side * metres * pixels) / 2);
      [x, y] = [widen(x, this.width), widen(y, this.height)];
    }
    [this.x, this.y] = [x, y];
    const [bottom, right] = [this.top + this.height, this.left + this.width];
    Object.assign(pen, { font: "12px sans-serif", textBaseline: "middle", textAlign: "center" });
    for (const tick of xTicks ?? ticks(x, Math.max(3, this.width / 70))) {
      pen.fillText(xText(tick), this.across(tick), bottom + 13);
      pen.fillRect(this.across(tick), bottom, 1, 4);
    }
    pen.fillText(xLabel, this.left + this.width / 2, height - 8);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(yLabel, -this.top - this.height / 2, 7);
    pen.restore();
    pen.textAlign = "right";
    for (const tick of ticks(y, this.height / 40)) {
      pen.fillText(tick, this.left - 6, this.down(tick));
      pen.fillRect(this.left - 4, this.down(tick), 4, 1);
    }
    pen.textAlign = "left";
    if (bar) {
      for (const tick of ticks(bar, 6)) pen.fillText(tick, right + 22, bottom - (this.height * (tick - bar[0])) / (bar[1] - bar[0]));
      for (let row = 0; row < this.height; row++) {
        pen.fillStyle = `rgb(${viridis(row / this.height)})`;
        pen.fillRect(right + 8, bottom - row - 1, 10, 1.5);
      }
    }
    pen.strokeRect(this.left - 0.5, this.top - 0.5, this.width + 1, this.height + 1);
    pen.beginPath();
    pen.rect(this.left, this.top, this.width, this.height);
    pen.clip();
  }

  across(x) { return this.left + (this.width * (x - this.x[0])) / (this.x[1] - this.x[0]); }
  down(y) { return this.top + (this.height * (this.y[1] - y)) / (this.y[1] - this.y[0]); }

  /** Fills the axes with cells, counted from the top left. */
  image(columns, rows, colour, smooth = false) {
    const picture = new ImageData(columns, rows);
    for (let row = 0, n = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++, n += 4) {
        const cell = colour(column, row);
        if (cell) [picture.data[n], picture.data[n + 1], picture.data[n + 2], picture.data[n + 3]] = [cell[0], cell[1], cell[2], 255];
      }
    }
    const source = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    source.getContext("2d").putImageData(picture, 0, 0);
    Object.assign(this.pen, { imageSmoothingEnabled: smooth, imageSmoothingQuality: "high" });
    this.pen.drawImage(source, this.left, this.top, this.width, this.height);
  }

  line(xs, ys, colour, width = 1.6) {
    this.pen.beginPath();
    xs.forEach((x, n) => ys[n] !== null && this.pen[n && ys[n - 1] !== null ? "lineTo" : "moveTo"](this.across(x), this.down(ys[n])));
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" }).stroke();
  }

  dot(x, y, colour, size = 6) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.across(x) - size / 2, this.down(y) - size / 2, size, size);
  }

  legend(names, colours, atTop) {
    this.pen.textAlign = "right";
    names.forEach((name, n) => {
      this.pen.fillStyle = colours[n];
      this.pen.fillText(name, this.left + this.width - 6, this.top + 12 + 15 * n + (atTop ? 0 : this.height - 15 * names.length - 8));
    });
  }

  /** Says under the figure which of `count` places is nearest to the pointer. */
  hover(count, distance, describe) {
    this.canvas.onmousemove = ({ offsetX, offsetY }) => {
      let [best, least] = [0, Infinity];
      for (let n = 0; n < count; n++) {
        const apart = distance(n, offsetX, offsetY);
        if (apart < least) [best, least] = [n, apart];
      }
      this.readout.textContent = describe(best);
    };
  }
}

// Panels

/** Traces at their own offsets, as an image or, if they are few, as wiggles. */
function drawSection(figure, section, values, xLabel) {
  const { offsets, samples, start, dt } = section;
  const gaps = offsets.slice(1).map((offset, n) => Math.abs(offset - offsets[n]));
  const spacing = percentile(gaps.filter(Boolean), 50) || 1;
  const [first, last] = offsets.length > 1 ? extent(offsets) : [offsets[0], offsets[0]];
  const few = offsets.length < FEWEST_FOR_AN_IMAGE;
  const x = [first - spacing / (few ? 1 : 2), last + spacing / (few ? 1 : 2)];
  const end = start + dt * (samples - 1);
  const axes = new Axes(figure, x, [end, start], xLabel, "Time (s)", { xTicks: offsets.length < 4 ? offsets : undefined });
  if (few) {
    const times = steps(samples, start, end);
    offsets.forEach((offset, trace) => axes.line(times.map((_, n) => offset + 0.6 * spacing * values[trace * samples + n]), times, "#000", 0.8));
    return axes;
  }
  const traces = steps(Math.round(axes.width), ...x).map((place) => {
    const nearest = offsets.reduce((best, offset, n) => (Math.abs(offset - place) < Math.abs(offsets[best] - place) ? n : best), 0);
    return Math.abs(offsets[nearest] - place) <= 0.8 * spacing ? nearest : -1;
  });
  const greys = steps(256, 255, 0).map((grey) => [grey, grey, grey]);
  axes.image(traces.length, samples, (column, row) => traces[column] >= 0 && greys[Math.round(127.5 * (1 + values[traces[column] * samples + row]))], true);
  return axes;
}

function drawCone(axes, shot, cone) {
  if (!cone || !$("cone").checked || (cone.units === "m/s") !== shot.placed) return;
  // Without positions, the filter counts traces from the loudest one.
  const apex = shot.placed ? 0 : shot.loudest;
  const places = [axes.x[0], apex, axes.x[1]].sort((a, b) => a - b);
  for (const speed of cone.speeds.filter(Boolean)) axes.line(places, places.map((x) => Math.abs(x - apex) / speed), "#E69F00", 2);
}

const shotNow = () => contents.shots[$("shot").selectedIndex];

function drawGathers() {
  const [shot, component] = [shotNow(), $("component").value];
  const captions = filters
    ? filters.map((name, n) => `${name}: keeps ${contents.losses[n].kept[0].toFixed(2)} (${VERSIONS[version].toLowerCase()})`)
    : [`${VERSIONS[version]}, ${component}`];
  figures("gathers", captions).forEach((figure, number) => {
    const values = gained(versionsOf(shot.traces[component], number), version, shot);
    const axes = drawSection(figure, shot, values, shot.placed ? "Offset (m)" : "Receiver");
    drawCone(axes, shot, contents.cones[number]);
    const describe = (n) => `Station ${shot.stations[n]}` + (shot.placed ? `, offset ${short(shot.offsets[n])} m` : "");
    axes.hover(shot.offsets.length, (n, x) => Math.abs(axes.across(shot.offsets[n]) - x), describe);
  });
  const cone = contents.cones[0];
  const edges = cone ? ` ${cone.used ? "The filter's cone" : "Cone of the input's ground roll"}: ${cone.speeds.map(short).join(" to ")} ${cone.units}.` : "";
  $("shown").textContent = `${shot.name}, ${component}, ${VERSIONS[version].toLowerCase()}. ${shot.note}${edges}`;
  for (const button of document.querySelectorAll("[data-version]")) button.setAttribute("aria-pressed", Number(button.dataset.version) === version);
}

function drawSpectra() {
  const shot = shotNow();
  const { amplitude, nyquist, fk = [], shape, highest, wavenumber, decibels } = shot.spectra[$("component").value];
  const names = (filters ? ["Input", ...filters, "Difference"] : VERSIONS).slice(0, amplitude.length);
  const [first, ...planes] = figures("spectra", ["Amplitude", ...fk.map((_, n) => `f-k (dB): ${names[n]}`)]);
  const axes = new Axes(first, [0, nyquist], [-80, 5], "Frequency (Hz)", "dB against the input's peak");
  amplitude.forEach((line, n) => axes.line(line.map((_, bin) => ((bin + 0.5) * nyquist) / line.length), line, COLOURS[n], n ? 1.4 : 3));
  axes.legend(names, COLOURS, true);
  planes.forEach((figure, n) => {
    const [shades, label] = [bytes(fk[n]), `Wavenumber (cycles / ${shot.placed ? "km" : "trace"})`];
    new Axes(figure, [-wavenumber, wavenumber], [0, highest], label, "Frequency (Hz)", { bar: [-decibels, 0] })
      .image(...shape, (column, row) => viridis(shades[column * shape[1] + shape[1] - 1 - row] / 255), true);
  });
}

function drawMaps() {
  if (!contents.maps) return;
  const component = $("component").value;
  const [what, unit] = filtered ? ["Energy removed", "%"] : ["RMS", "dB"];
  figures("maps", contents.maps.map((map) => `${what} (${unit}) on ${component}, by ${map.title}`)).forEach((figure, number) => {
    const map = contents.maps[number];
    const values = floats(map.values[component]);
    const [x, y] = [map.x, map.y].map((text, axis) => Array.from(floats(text), (value) => value + map.origin[axis]));
    const [wide, high] = [x, y].map((all) => percentile(all, 100) - percentile(all, 0) || 0);
    // A line is clearer as a graph than as a map.
    const areal = Math.min(wide, high) > 0.03 * Math.max(wide, high);
    const [along, label] = wide + high === 0 ? [x.map((_, n) => n), `${map.kind} (counted from 0)`] : areal || wide >= high ? [x, "x (m)"] : [y, "y (m)"];
    const up = areal ? y : values;
    const bar = areal ? extent([percentile(values, 0.5), percentile(values, 99.5)]) : undefined;
    const axes = new Axes(figure, extent(along, 0.04), extent(up, 0.06), label, areal ? "y (m)" : `${what} (${unit})`, { bar, equal: areal });
    const size = values.length > 2000 ? 3 : 6;
    values.forEach((value, n) => {
      if (Number.isNaN(value)) axes.dot(along[n], areal ? y[n] : axes.y[0], COLOURS[2], size + 2);
      else axes.dot(along[n], up[n], areal ? `rgb(${viridis((value - bar[0]) / (bar[1] - bar[0]))})` : COLOURS[1], size);
    });
    const place = (n) => (wide + high ? ` at ${x[n].toFixed(0)}, ${y[n].toFixed(0)}` : "");
    const describe = (n) => `${map.kind} ${map.names[n]}${place(n)}: ${Number.isNaN(values[n]) ? "dead" : `${short(values[n])} ${unit}`}`;
    const height = (n) => axes.down(Number.isNaN(up[n]) ? axes.y[0] : up[n]);
    axes.hover(values.length, (n, left, top) => Math.hypot(axes.across(along[n]) - left, height(n) - top), describe);
  });
}

function drawStacks() {
  const stack = contents.stack;
  if (!stack) return;
  const [versions, scan] = [versionsOf(stack.traces, 0), stack.scan];
  const made = figures("stacks", [...VERSIONS.slice(0, versions.length), ...(scan ? ["Velocity scan"] : [])]);
  versions.forEach((_, n) => drawSection(made[n], stack, gained(versions, n, stack), "Shot"));
  if (!scan) return;
  const options = { xTicks: [500, 1000, 2000, 5000].map(Math.log), xText: (tick) => Math.exp(tick).toFixed(0) };
  const axes = new Axes(made.at(-1), scan.speeds.map(Math.log), [scan.times[1], scan.times[0]], "Velocity (m/s)", "Time (s)", options);
  const shades = bytes(scan.shades);
  axes.image(...scan.shape, (column, row) => viridis(shades[column * scan.shape[1] + row] / 255), true);
  axes.line(scan.path.map(Math.log), steps(scan.path.length, ...scan.times), "#fff");
}

function drawLosses() {
  const losses = contents.losses;
  if (!losses.length) return;
  const labels = { offset: `Offset (${losses[0].units})`, time: "Time (s)", frequency: "Frequency (Hz)" };
  const made = figures("losses", [...Object.keys(labels), ...(filters ? [] : ["offset and time"])].map((name) => `Kept, by ${name}`));
  const cells = (name) => extent(losses[0][name], 0.5 / Math.max(losses[0][name].length - 1, 1));
  Object.entries(labels).forEach(([name, label], n) => {
    const shares = losses.map((loss) => loss[`kept_by_${name}`]);
    const axes = new Axes(made[n], cells(name), extent([0, 1, ...shares.flat()], 0.04), label, "Share kept");
    axes.line(axes.x, [1, 1], "#ccc", 1);
    shares.forEach((line, number) => {
      axes.line(losses[0][name], line, COLOURS[number + 1]);
      line.forEach((share, bin) => share !== null && axes.dot(losses[0][name][bin], share, COLOURS[number + 1], 5));
    });
    if (filters) axes.legend(filters, COLOURS.slice(1), false);
  });
  if (filters) return;
  const { offset, time, kept_by_offset_and_time: plane } = losses[0];
  new Axes(made[3], cells("offset"), cells("time").reverse(), labels.offset, labels.time, { bar: [0, 1] })
    .image(offset.length, time.length, (column, row) => plane[column * time.length + row] !== null && viridis(plane[column * time.length + row]));
}

// Controls

const all = [drawGathers, drawSpectra, drawMaps, drawStacks, drawLosses];
const gains = [drawGathers, drawStacks];
const redraws = { shot: [drawGathers, drawSpectra], component: [drawGathers, drawSpectra, drawMaps], agc: gains, clip: gains, shared: gains, cone: [drawGathers] };
const redraw = (drawers) => drawers.forEach((draw) => draw());

function flip(chosen) {
  version = filtered ? chosen : 0;
  drawGathers();
}

function advance(id, by) {
  $(id).selectedIndex = ($(id).selectedIndex + by + $(id).length) % $(id).length;
  redraw(redraws[id]);
}

$("shot").append(...contents.shots.map((shot) => new Option(shot.name + (shot.why && ` (${shot.why})`))));
$("component").append(...contents.components.map((label) => new Option(label, label, false, label === contents.main)));
let lastAgc = ($("agc").value = Number(((contents.shots[0].samples * contents.shots[0].dt) / 8).toPrecision(1)));
const keys = {
  1: () => flip(0),
  2: () => flip(1),
  3: () => flip(2),
  ArrowLeft: () => advance("shot", -1),
  ArrowRight: () => advance("shot", 1),
  c: () => advance("component", 1),
  a: () => {
    const seconds = Number($("agc").value);
    [$("agc").value, lastAgc] = seconds ? [0, seconds] : [lastAgc, lastAgc];
    redraw(gains);
  },
  ...(filtered && { " ": () => flip((version + 1) % VERSIONS.length) }),
};

for (const [id, drawers] of Object.entries(redraws)) $(id)?.addEventListener("input", () => redraw(drawers));
for (const button of document.querySelectorAll("[data-version]")) button.onclick = () => flip(Number(button.dataset.version));
addEventListener("keydown", (event) => {
  // A field that is being typed in keeps its keys until Enter or Escape, and a box its space bar.
  if (event.target.type === "number") return ["Enter", "Escape"].includes(event.key) && event.target.blur();
  const own = event.key === " " && event.target.matches("input, summary");
  if (own || event.ctrlKey || event.metaKey || event.altKey || !Object.hasOwn(keys, event.key)) return;
  event.preventDefault();
  keys[event.key]();
});
addEventListener("resize", () => redraw(all));
redraw(all);
