// The report's two pictures: the fields with their hot spots, and the supports and loads.
// The largest displacement is at first drawn as this share of the body's size.
const MOVED = 0.04;
// A click on a hot spot magnifies by this.
const CLOSER = 3;
// The first view is chosen by so many points.
const TRIED = 24;
const [HELD, LOADED] = [1, 2];
const TINTS = { [HELD]: "#5b93d6", [LOADED]: "#f0a04b", [HELD | LOADED]: "#9c7fc9" };
const INKS = { [HELD]: "#1f559b", [LOADED]: "#b34d00", finite: "#b3221c", singular: "#8a2386" };

const view = new View(element("view"), [1160, 600], [60, 35, 130, 35]);
const loadView = new View(element("load-view"), [1160, 440], [90, 60, 90, 60]);
const spotRows = [...element("results").querySelectorAll("tr.spot")];
const shownCase = () => element("case").selectedIndex;
const withUnit = (text, field) => [text, field.of === "stress" ? data.units.stress : data.units.length].filter(Boolean);

function nearestNode(point) {
  const distances = Float32Array.from(areas, (_, node) => Math.hypot(...plus(row(body.positions, node), point, -1)));
  return distances.indexOf(extremes(distances)[0]);
}

for (const spot of data.spots) spot.node = nearestNode(local(spot.point));

function showCase() {
  const [number, { counts, step }] = [shownCase(), body.cases[shownCase()].displacement];
  const shifts = Float32Array.from(counts, (count) => count * step);
  const marks = data.spots.filter((spot) => spot.case === number).map((spot) => (spot.mark = {
    point: local(spot.point),
    shift: row(shifts, spot.node),
    text: spot.label,
    colour: spot.singular ? INKS.singular : INKS.finite,
    onClick: () => turnTo(spot),
  }));
  Object.assign(view.state, { shifts, marks });
  showField();
  showDeformation();
  loadView.set({ tint: (facet) => TINTS[body.cases[number].acting[facet]], marks: data.cases[number].marks.flatMap(conditionMarks) });
  element("load-case").textContent = data.cases[number].name && `In the load case “${data.cases[number].name}”. `;
}

function conditionMarks({ name, flag, points, arrows, pushes }) {
  const colour = INKS[flag];
  if (!points) return [{ point: [0, 0, 0], text: name, colour, arrow: plus([0, 0, 0], arrows[0]), isInside: true }];
  const label = { point: local(points[0]), text: name, colour };
  return [...(arrows ?? []).map((arrow, i) => ({ point: local(points[i]), arrow: plus([0, 0, 0], arrow), pushes: pushes[i], colour })), label];
}

function showField() {
  const field = FIELDS[element("field").value];
  const values = valuesOf(field, shownCase());
  const peaks = data.spots.filter((spot) => spot.case === shownCase() && !spot.singular && spot.measure === field.measure);
  const whole = Math.max(...extremes(values).map(Math.abs));
  const usual = Math.max(usualSize(values), ...peaks.map((spot) => Math.abs(spot.value)));
  const colours = coloursFor(values, element("whole").checked || field.of !== "stress" ? whole : usual);
  view.set({ values, colours, title: withUnit(element("field").value, field).join(", ") });
}

function showDeformation() {
  const reach = Math.max(...extremes(view.state.shifts).map(Math.abs));
  const factor = reach ? Number(((element("deform").value * MOVED * bodySize) / reach).toPrecision(2)) : 0;
  element("factor").textContent = factor;
  view.set({ factor });
}

// The most direct of some directions from which a spot can be seen, if there is one
function viewOf(spot, directions) {
  let normal = [0, 0, 0];
  body.tiles.forEach((node, i) => {
    if (node !== spot.node) return;
    const [a, b, c] = row(body.tiles, Math.floor(i / 3)).map((corner) => row(body.positions, corner));
    normal = plus(normal, cross(plus(b, a, -1), plus(c, a, -1)));
  });
  const facing = (angles) => dot(turnOf(angles)[2], normal);
  const isVisible = (angles) => view.areVisible([view.overlay.placeOf(spot.mark)], angles)[0];
  return directions.toSorted((a, b) => facing(b) - facing(a)).find(isVisible);
}

// The oblique view that shows the worst spot, and most of the nodes that are picked by their stress
function firstView() {
  const weights = Float64Array.from(surfaceNodes, (node) => areas[node] * view.state.values[node] ** 2);
  const step = weights.reduce((sum, weight) => sum + weight) / TRIED;
  let sum = 0;
  const nodes = surfaceNodes.filter((_, i) => Math.floor(sum / step) < Math.floor((sum += weights[i]) / step));
  const marks = Array.from(nodes, (node) => ({ point: row(body.positions, node), shift: row(view.state.shifts, node) }));
  const points = [...marks, ...Array(worst ? TRIED / 4 : 0).fill(worst?.mark)].map((mark) => view.overlay.placeOf(mark));
  // A view from above wins a close contest.
  const merits = OBLIQUE.map((angles) => view.areVisible(points, angles).filter(Boolean).length + (angles[1] > 0 ? TRIED / 8 : 0));
  return OBLIQUE[merits.indexOf(Math.max(...merits))];
}

function setSection(axis, share) {
  [element("section").value, element("level").value] = [axis, share];
  element("section").dispatchEvent(new Event("change"));
}

// A spot that no direction shows is laid open by the section.
function turnTo(spot) {
  if (spot.case !== shownCase()) {
    element("case").selectedIndex = spot.case;
    element("case").dispatchEvent(new Event("change"));
  }
  if (isSolid) {
    setSection("none", 0.5);
    const around = [-1.2, -0.15, 0.15, 1.2].flatMap((above) => [0, 1, 2, 3].map((i) => [0.25 + (i * Math.PI) / 2, above]));
    const angles = viewOf(spot, [...OBLIQUE, ...around]);
    view.angles = angles ?? OBLIQUE[0];
    if (!angles) setSection("y", (spot.mark.point[1] - box[1][0]) / (box[1][1] - box[1][0]));
  }
  view.fit();
  Object.assign(view, { centre: view.overlay.placeOf(spot.mark), zoom: CLOSER * view.zoom });
  view.draw();
  spotRows.forEach((line, i) => line.classList.toggle("picked", data.spots[i] === spot));
  element("part").scrollIntoView({ block: "nearest" });
}

view.onPoint = (hit) => {
  const field = FIELDS[element("field").value];
  const point = hit && plus(hit.place, body.origin).slice(0, data.dimension).map(coordinateText);
  element("pointed").textContent = hit ? `About ${withUnit(short(hit.value, 2), field).join(" ")} at (${point.join(", ")})` : "";
};

// The page opens on the worst spot.
const worst = data.spots[data.worst];
for (const name of Object.keys(FIELDS)) element("field").add(new Option(name, name, false, FIELDS[name].measure === (worst?.measure ?? "von_mises")));
for (const { name } of data.cases) element("case").add(new Option(name));
element("case").selectedIndex = worst?.case ?? 0;
element("case-label").hidden = !data.cases[0].name;
showCase();
view.fit(isSolid ? firstView() : view.angles);
loadView.fit(view.angles);
view.takeControls();

element("case").addEventListener("change", showCase);
for (const id of ["field", "whole"]) element(id).addEventListener("change", showField);
element("deform").addEventListener("input", showDeformation);
element("mesh").addEventListener("change", () => view.set({ mesh: element("mesh").checked }));
element("print").addEventListener("click", () => print());
spotRows.forEach((line, i) => line.addEventListener("click", () => turnTo(data.spots[i])));
for (const each of [view, loadView]) each.overlay.settle();
document.body.dataset.ready = "true";
