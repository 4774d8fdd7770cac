// The report's picture of the faces in contact. A solid is shown by its edges, as it would hide them.
const OPEN = "#c9ced6";
// This share of the points that touch may lie beyond the colour scale.
const PUNCHED = 0.01;
const contactView = new View(element("contact-view"), [1160, 480], [60, 35, 130, 35]);

function showContact() {
  const { origin, positions, values } = data.contacts[shownCase()];
  const lift = plus(local(origin), [0, 0, isSolid ? 0 : RIM * bodySize]);
  const places = positions.map((x, i) => x + lift[i % 3]);
  const tints = new Float32Array(4 * values.length);
  values.forEach((value, i) => tints.set([...rgb(OPEN), value > 0 ? 0 : 1], 4 * i));
  if (isSolid) contactView.setLayer("edges", { from: body.edges }, { ink: MESH });
  else contactView.set({ shifts: null });
  contactView.painter.setLayer(isSolid ? "surface" : "rims", { places, values, tints });
  // The edge of a punch would take the whole scale.
  const pressed = values.filter((value) => value > 0).sort();
  const usual = pressed[Math.floor((1 - PUNCHED) * (pressed.length - 1))] ?? 0;
  contactView.set({ colours: coloursFor(values, usual), title: ["Contact pressure", data.units.stress].filter(Boolean).join(", ") });
}

showContact();
contactView.fit(view.angles);
element("case").addEventListener("change", showContact);
