// The report's picture of the part, and its convergence plot.
// A singular corner would take the whole colour scale, so this share of the area may lie beyond it.
const BEYOND = 0.002;
// The largest displacement is drawn as this share of the body's size.
const MOVED = 0.06;
const [SUPPORT, LOAD, BARE] = ["#2f6db5", "#d9772b", "#d5d9de"];
const [FINITE, SINGULAR] = ["#c5332b", "#7a3fa0"];
const CONDITIONS = "Supports and loads";

function vonMises([xx, yy, zz, xy, yz, xz]) {
  return Math.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy ** 2 + yz ** 2 + xz ** 2));
}

// The largest principal stress for turn 0, and the least for turn 1
function principal(stress, turn) {
  const [xx, yy, zz, xy, yz, xz] = stress;
  const [mean, radius] = [(xx + yy + zz) / 3, vonMises(stress) / 3];
  if (!radius) return mean;
  const [a, b, c] = [xx - mean, yy - mean, zz - mean];
  const determinant = a * b * c + 2 * xy * yz * xz - a * yz ** 2 - b * xz ** 2 - c * xy ** 2;
  const angle = Math.acos(Math.max(-1, Math.min(1, determinant / (2 * radius ** 3))));
  return mean + 2 * radius * Math.cos((angle + 2 * Math.PI * turn) / 3);
}

const FIELDS = {
  "von Mises stress": (s) => vonMises(s),
  "Largest principal stress": (s) => principal(s, 0),
  "Least principal stress": (s) => principal(s, 1),
  ...Object.fromEntries(["xx", "yy", "zz", "xy", "yz", "xz"].slice(0, isSolid ? 6 : 4).map((name, i) => [`Stress ${name}`, (s) => s[i]])),
  Displacement: (_, u) => Math.hypot(...u),
  ...Object.fromEntries(["x", "y", "z"].slice(0, data.dimension).map((name, i) => [`Displacement ${name}`, (_, u) => u[i]])),
};

const areas = new Float64Array(labels.length);
tiles[0].forEach((_, tile) => {
  const [a, b] = [1, 2].map((v) => positions.map((x) => x[tiles[v][tile]] - x[tiles[0][tile]]));
  const area = Math.hypot(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]);
  tiles.forEach((points) => (areas[points[tile]] += area));
});

// The size that all but a tiny area stays below
function usualSize(values) {
  const order = Uint32Array.from(values.keys()).sort((a, b) => Math.abs(values[b]) - Math.abs(values[a]));
  let allowed = BEYOND * areas.reduce((sum, area) => sum + area, 0);
  return Math.abs(values[order.find((point) => (allowed -= areas[point]) < 0)]);
}

const short = (number) => Number(number.toPrecision(4)).toString();
const at = (columns, point) => columns.map((column) => column[point]);

// In the order of the table: the finite ones first
const spotsOf = (result) => (result.spots.length ? [...result.spots].sort((a, b) => a.singular - b.singular) : [result]);

function nearest(place) {
  const distances = positions[0].map((_, point) => Math.hypot(...place.map((x, axis) => x - positions[axis][point])));
  return distances.indexOf(extremes(distances)[0]);
}

function label(place, text, colour, side) {
  const [x, y, z] = place;
  const font = { color: colour, size: 13 };
  return { x, y, z, text: asText(text), font, arrowcolor: colour, bgcolor: "rgba(255,255,255,0.88)", bordercolor: colour, ax: 45 * side, ay: -50 * side };
}

function colouring(name, stress, displacement) {
  if (name === CONDITIONS) {
    const kinds = labels.map((i) => (i < 0 || !isSolid ? 0 : data.boundaries[i].holds ? 1 : 2));
    element("range").textContent = "Supports are blue, and the other named boundaries are orange.";
    return { intensity: kinds, ...steps([BARE, SUPPORT, LOAD]), hoverinfo: "skip" };
  }
  const values = Float32Array.from(labels, (_, point) => FIELDS[name](at(stress, point), at(displacement, point)));
  const [low, high] = extremes(values);
  const [largest, usual] = [Math.max(-low, high), usualSize(values)];
  const isCut = !element("whole").checked && usual > 0 && largest > 1.25 * usual;
  const top = (isCut ? usual : largest) || 1;
  const isSigned = !["von Mises stress", "Displacement"].includes(name);
  element("range").textContent =
    `On the drawn surface this field runs from ${short(low)} to ${short(high)}.` +
    (isCut ? ` The colours end at ${short(top)}, which ${100 * BEYOND} % of the area exceeds.` : "");
  const colorscale = isSigned ? [[0, "#2166ac"], [0.5, "#f2f2f2"], [1, "#b2182b"]] : "Viridis";
  const colorbar = { title: { text: name, side: "right" }, thickness: 16, len: 0.8 };
  return { intensity: values, cmin: isSigned ? -top : 0, cmax: top, colorscale, colorbar, hovertemplate: "%{intensity:.4g}<extra></extra>" };
}

// Each boundary's label, and the arrow of its resultant
function conditions(own, moved, areShown) {
  const largest = Math.max(...own.reactions.map((force) => Math.hypot(...force)));
  const [traces, notes] = [[], []];
  data.boundaries.forEach(({ name, holds, lines }, number) => {
    const points = labels.reduce((list, each, point) => (each === number && list.push(point), list), []);
    if (!points.length) return;
    const colour = holds ? SUPPORT : LOAD;
    const middle = box.map((_, axis) => extremes(lines ? lines.flat().map((x) => x[axis] ?? 0) : points.map((p) => positions[axis][p]))).map(([a, b]) => (a + b) / 2);
    const distance = (p) => Math.hypot(...middle.map((x, axis) => x - positions[axis][p]));
    const place = at(moved, points.reduce((best, p) => (distance(p) < distance(best) ? p : best)));
    notes.push(label(place, name, colour, -1));
    if (!areShown) return;
    const line = (rows) => Object.fromEntries(["x", "y", "z"].map((key, axis) => [key, rows.map((row) => row && (row[axis] ?? 0))]));
    const style = { type: "scatter3d", mode: "lines", hoverinfo: "skip", line: { color: colour, width: 9 } };
    if (lines) traces.push({ ...style, ...line(lines.flatMap((each) => [...each, null])) });
    const size = Math.hypot(...own.reactions[number]);
    if (size > 1e-6 * largest) {
      const arrow = [0, 1, 2].map((axis) => (0.14 * bodySize * (own.reactions[number][axis] ?? 0)) / size);
      const tip = place.map((x, axis) => x + arrow[axis]);
      const [u, v, w] = arrow.map((x) => [x]);
      const flat = { colorscale: [[0, "#222"], [1, "#222"]], showscale: false, hoverinfo: "skip" };
      traces.push({ ...style, ...line([place, tip]), line: { color: "#222", width: 5 } });
      traces.push({ type: "cone", ...line([tip]), u, v, w, anchor: "tip", sizemode: "scaled", sizeref: 0.35, ...flat });
    }
  });
  return [traces, notes];
}

function drawPart() {
  const number = element("case").selectedIndex;
  const [own, name] = [data.cases[number], element("field").value];
  const [stress, displacement] = ["stress", "displacement"].map((key) => unpack(data.surface[key + number]));
  const reach = Math.max(...displacement.flatMap(extremes).map(Math.abs));
  const wanted = name === CONDITIONS || !reach ? 0 : (element("deform").value * MOVED * bodySize) / reach;
  const factor = Number(wanted.toPrecision(2));
  element("factor").textContent = factor;
  const moved = positions.map((x, axis) => x.map((value, point) => value + factor * displacement[axis][point]));

  const [traces, notes] = conditions(own, moved, name === CONDITIONS);
  const peaks = own.results.filter(([, result]) => result.point);
  for (const [key, result] of peaks) {
    const spots = spotsOf(result);
    spots.forEach(({ point, singular, value }, i) => {
      const shift = at(displacement, nearest(point));
      const leads = !i || singular !== spots[i - 1].singular;
      const text = (i ? i + 1 : key) + (leads ? `: ${singular ? "singular" : Number(value.toPrecision(3))}` : "");
      const note = label(shift.map((u, axis) => (point[axis] ?? 0) + factor * u), text, singular ? SINGULAR : FINITE, 1);
      // The labels fan out, as spots are often close together.
      notes.push({ ...note, ax: 70 * Math.cos(0.8 * i - 1), ay: 70 * Math.sin(0.8 * i - 1) });
    });
  }
  if (!peaks.length) {
    const values = Float32Array.from(labels, (_, point) => vonMises(at(stress, point)));
    notes.push(label(at(moved, values.indexOf(extremes(values)[1])), "largest von Mises stress drawn", FINITE, 1));
  }
  const surface = surfaceTrace(moved, colouring(name, stress, displacement));
  return Plotly.react("view", [surface, ...traces], sceneLayout(notes), config("scene"));
}

function drawConvergence() {
  const { history, results } = data.cases[element("case").selectedIndex];
  const curve = (name, y) => ({ name: asText(name), x: history.map((row) => row.num_cells), y, mode: "lines+markers" });
  const width = ({ value, lower, upper, singular }) => (singular || !value ? null : (upper - lower) / 2 / Math.abs(value));
  const curves = [curve("stress error in the energy norm", history.map((row) => row.relative_error))];
  results.forEach(([name], i) => curves.push(curve(`${name}: half-width`, history.map((row) => width(spotsOf(row.results[i])[0])))));
  if (data.tolerance) curves.push({ ...curve("tolerance", history.map(() => data.tolerance)), mode: "lines", line: { dash: "dot", color: "#222" } });
  const axis = (text) => ({ type: "log", title: { text }, exponentformat: "power", minorloglabels: "complete" });
  const layout = { xaxis: { ...axis("cells"), exponentformat: "none", dtick: "D2" }, yaxis: { ...axis("relative size"), tickformat: ".0e", dtick: "D2" }, showlegend: true, margin: { t: 20 } };
  return Plotly.react("convergence", curves, layout, config("flat", false));
}

for (const name of [...Object.keys(FIELDS), CONDITIONS]) element("field").add(new Option(name));
for (const { name } of data.cases) element("case").add(new Option(name));
element("case").selectedIndex = data.shown;
element("case-label").hidden = !data.cases[0].name;
for (const id of ["field", "case", "deform", "whole"]) element(id).addEventListener("change", drawPart);
element("case").addEventListener("change", drawConvergence);
Promise.all([drawPart(), drawConvergence()]).then(() => (document.body.dataset.ready = "true"));
