// What both pages share: the data, and a view of the part in Plotly.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const element = (id) => document.getElementById(id);
const isSolid = data.dimension === 3;
// The buttons are listed, as Plotly's own choice has one that sends the picture to its servers.
const BUTTONS = { flat: [["toImage", "zoom2d", "pan2d", "resetScale2d"]], scene: [["toImage", "pan3d", "orbitRotation", "tableRotation", "resetCameraDefault3d"]] };
const config = (kind, scrollZoom = true) => ({ displaylogo: false, responsive: true, scrollZoom, modeBarButtons: BUTTONS[kind] });
const COLOURS = ["#7fa8d6", "#e8b46a", "#8cc59a", "#b79fd4", "#77c4c9", "#c9c47a", "#d6a0bd", "#a9b4c0"];

// An array's columns
function unpack({ kind, width, data }) {
  const bytes = Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));
  const flat = new { u4: Uint32Array, f4: Float32Array, f8: Float64Array }[kind](bytes.buffer);
  const column = (j) => flat.filter((_, i) => i % width === j);
  return Array.from({ length: width }, (_, j) => column(j));
}

// Plotly reads tags in its labels, so a user's name must have none.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const extremes = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

const [origin] = unpack(data.surface.origin);
const positions = unpack(data.surface.positions).map((column, axis) => Float64Array.from(column, (x) => x + origin[axis]));
const tiles = unpack(data.surface.tiles);
const labels = unpack(data.surface.labels)[0].map(Math.round);
const box = positions.map(extremes);
const bodySize = Math.max(...box.map(([low, high]) => high - low));

function surfaceTrace([x, y, z], options) {
  const [i, j, k] = tiles;
  const lighting = isSolid ? { ambient: 0.62, diffuse: 0.5, specular: 0.03, fresnel: 0 } : { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 };
  Object.assign(lighting, { facenormalsepsilon: 0, vertexnormalsepsilon: 0 });
  return { type: "mesh3d", x, y, z, i, j, k, flatshading: true, lighting, lightposition: { x: 0, y: 0, z: 1e5 }, ...options };
}

// A view with equal scales. A plane body is seen from above.
function sceneLayout(annotations = []) {
  const margin = 0.16 * bodySize;
  const ranges = box.map(([low, high]) => [low - margin, high + margin]);
  const zoom = isSolid ? 1.05 : 1.9;
  const [x, y, z] = ranges.map(([low, high]) => (zoom * (high - low)) / bodySize);
  const axis = (name, i) => ({ title: { text: name }, range: ranges[i], showspikes: false, showbackground: false, visible: isSolid });
  const camera = isSolid
    ? { eye: { x: 1.15, y: -1.5, z: 1.05 } }
    : { eye: { x: 0, y: 0, z: 2 }, up: { x: 0, y: 1, z: 0 }, projection: { type: "orthographic" } };
  const shrink = isSolid ? 1 : Math.min(1, 2.2 / y);
  return {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    uirevision: "kept",
    showlegend: false,
    scene: {
      xaxis: axis("x", 0), yaxis: axis("y", 1), zaxis: axis("z", 2),
      aspectmode: "manual", aspectratio: { x: shrink * x, y: shrink * y, z: shrink * z },
      camera, annotations, dragmode: isSolid ? "turntable" : "pan",
    },
  };
}

// A colour scale with one flat colour for each whole number from zero
function steps(colours) {
  const colorscale = colours.flatMap((colour, i) => [[i / colours.length, colour], [(i + 1) / colours.length, colour]]);
  return { colorscale, cmin: -0.5, cmax: colours.length - 0.5, showscale: false };
}
