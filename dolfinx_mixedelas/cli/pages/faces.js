// The page on which faces are picked.
const PICKED = "#e0442e";
const [NUMBER, TYPE, SIZE, CENTRE, KEY] = [0, 1, 2, 3, 4];
const rows = [...element("faces").querySelectorAll("tbody tr")];
const picked = new Set();
const colourOf = (face) => (picked.has(face) ? COLOURS.length : face % COLOURS.length);

function traces() {
  const palette = [...COLOURS, PICKED];
  if (isSolid) {
    const intensity = tiles[0].map((point) => colourOf(labels[point]));
    const text = Array.from(tiles[0], (point) => title(labels[point]));
    return [surfaceTrace(positions, { intensity, intensitymode: "cell", ...steps(palette), text, hoverinfo: "text" })];
  }
  const lines = data.rows.map((_, face) => ({
    type: "scatter", mode: "lines+markers", x: [], y: [], hoverinfo: "text", text: title(face),
    line: { width: 5, color: palette[colourOf(face)] }, marker: { size: 1, color: palette[colourOf(face)] },
  }));
  tiles[0].forEach((start, tile) => {
    const line = lines[labels[start]];
    ["x", "y"].forEach((name, axis) => {
      const [a, b] = [positions[axis][start], positions[axis][tiles[1][tile]]];
      line[name].push(a, (3 * a + b) / 4, (a + b) / 2, (a + 3 * b) / 4, b, null);
    });
  });
  return lines;
}

const title = (face) => (data.rows[face][NUMBER] === "-" ? data.rows[face][TYPE] : `Face ${data.rows[face][NUMBER]}`);
const faceAt = ({ points: [point] }) => (isSolid ? labels[tiles[0][point.pointNumber]] : point.curveNumber);

function draw() {
  const flat = { margin: { l: 50, r: 10, t: 10, b: 40 }, showlegend: false, uirevision: "kept", hovermode: "closest", hoverdistance: 60, dragmode: "pan", yaxis: { scaleanchor: "x" } };
  return Plotly.react("view", traces(), isSolid ? sceneLayout() : flat, config(isSolid ? "scene" : "flat"));
}

function point(face) {
  const row = data.rows[face];
  element("pointed").textContent = `${title(face)}: ${row[TYPE]}, ${isSolid ? "area" : "length"} ${row[SIZE]}, centre ${row[CENTRE]}. In a case file: ${row[KEY]}`;
}

function toggle(face) {
  if (!picked.delete(face)) picked.add(face);
  rows[face].classList.toggle("picked", picked.has(face));
  const lines = ["faces", "near"].map((key) => {
    const entries = [...picked].map((each) => data.rows[each][KEY]).filter((line) => line.startsWith(key));
    return entries.length ? `\n${key} = [${entries.map((line) => line.slice(line.indexOf("[") + 1, -1)).join(", ")}]` : "";
  });
  element("picked").textContent = "[boundary.name]" + lines.join("");
  draw();
}

rows.forEach((row, face) => {
  row.addEventListener("mouseenter", () => point(face));
  row.addEventListener("click", () => toggle(face));
});

draw().then((view) => {
  // Plotly's own click fires at the start of a drag too, so a click is a press that has not moved.
  let [under, pressed] = [null, null];
  view.on("plotly_hover", (event) => point((under = faceAt(event))));
  view.on("plotly_unhover", () => (under = null));
  view.addEventListener("pointerdown", (event) => (pressed = { x: event.clientX, y: event.clientY, face: under }), true);
  document.addEventListener("pointerup", (event) => {
    const isClick = pressed && Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) < 4;
    if (isClick && pressed.face !== null) setTimeout(toggle, 0, pressed.face);
    pressed = null;
  }, true);
  document.body.dataset.ready = "true";
});
