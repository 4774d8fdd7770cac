// What is drawn over a view: labels, arrows, the axes and the colour scale.
// A mark has a point and a colour; and a text, or an arrow that starts there or, if it pushes, ends there.
const ARROW = 55;
// Finding what the body hides takes too long for every frame, so it waits for this many milliseconds of rest.
const REST = 120;

function svg(parent, tag, attributes, text) {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (text) node.textContent = text;
  return node;
}

function drawArrow(parent, [x1, y1], [x2, y2], stroke, width) {
  const length = Math.hypot(x2 - x1, y2 - y1);
  if (length < 3) return svg(parent, "circle", { cx: x2, cy: y2, r: 3, fill: stroke });
  const [u, v] = [(x2 - x1) / length, (y2 - y1) / length].map((part) => Math.min(3.5 * width, length / 2) * part);
  const d = `M${x1} ${y1}L${x2} ${y2}m${-u - v / 2} ${u / 2 - v}L${x2} ${y2}l${v / 2 - u} ${-u / 2 - v}`;
  svg(parent, "path", { d, stroke: "#fff", "stroke-width": width + 2 });
  svg(parent, "path", { d, stroke, "stroke-width": width });
}

class Overlay {
  constructor(view) {
    this.view = view;
    this.root = svg(view.host, "svg", { viewBox: `0 0 ${view.size.join(" ")}` });
    this.hidden = new Set();
    this.offsets = new Map(); // From each mark to its label. They stay as they are while the view moves.
  }

  draw() {
    this.render();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.settle(), REST);
  }

  settle() {
    const marks = this.view.state.marks;
    const visible = marks.length ? this.view.areVisible(marks.map((mark) => this.placeOf(mark))) : [];
    this.hidden = new Set(marks.filter((mark, i) => !visible[i] && !mark.isInside));
    this.offsets.clear();
    this.render();
  }

  placeOf({ point, shift = [] }) {
    return plus(point, shift, this.view.state.factor);
  }

  render() {
    const { size, turn, state } = this.view;
    const onPage = (vector, length) => [length * dot(turn[0], vector), -length * dot(turn[1], vector)];
    this.root.replaceChildren();
    const taken = state.marks.map((mark) => [...this.view.pixel(this.placeOf(mark)), 12, 12]);
    const isCutAway = ({ point }) => state.cut && state.cut.sign * (point[state.cut.axis] - state.cut.level) > 1e-3 * bodySize;
    for (const mark of state.marks.filter((mark) => !isCutAway(mark))) {
      const [x, y] = this.view.pixel(this.placeOf(mark));
      const group = svg(this.root, "g", { class: this.hidden.has(mark) ? "behind" : "" });
      if (mark.text) this.drawLabel(group, mark, [x, y], taken);
      if (mark.arrow) {
        const [dx, dy] = onPage(mark.arrow, ARROW);
        const ends = mark.pushes ? [[x - dx, y - dy], [x, y]] : [[x, y], [x + dx, y + dy]];
        group.classList.add("arrow");
        drawArrow(group, ...ends, mark.colour, 2.5);
      }
    }
    const corner = [42, size[1] - 42];
    [..."xyz".slice(0, data.dimension)].forEach((name, axis) => {
      const [dx, dy] = onPage([0, 1, 2].map((i) => i === axis), 26);
      drawArrow(this.root, corner, [corner[0] + dx, corner[1] + dy], MESH, 1.3);
      if (Math.hypot(dx, dy) > 5) svg(this.root, "text", { x: corner[0] + 1.35 * dx, y: corner[1] + 1.35 * dy }, name);
    });
    if (state.colours) this.drawScale(state.colours, state.title);
  }

  // The nearest place for a label that covers nothing else, and if possible not the body
  offsetFor([x, y], [width, height], taken) {
    const [size, painter] = [this.view.size, this.view.painter];
    const outwards = Math.atan2(y - size[1] / 2, x - size[0] / 2);
    const places = [40, 80, 130, 190, 260].flatMap((distance) => [0, 1, -1, 2, -2, 3, -3, 4, -4, 5].map((turns) => {
      const angle = outwards + 0.62 * turns;
      return [x + (distance + width / 2) * Math.cos(angle), y + distance * Math.sin(angle)];
    }));
    const isInFrame = ([a, b]) => a > width / 2 + 80 && a < size[0] - width / 2 - 90 && b > height && b < size[1] - height;
    const isApart = ([a, b]) => taken.every(([c, d, w, h]) => Math.abs(a - c) > (width + w) / 2 || Math.abs(b - d) > (height + h) / 2 + 2);
    const isBlank = ([a, b]) => [-0.5, 0, 0.5].every((i) => [-0.5, 0.5].every((j) => painter.isBlank((a + i * width) / size[0], (b + j * height) / size[1])));
    const free = places.filter((place) => isInFrame(place) && isApart(place));
    const [a, b] = free.find(isBlank) ?? free[0] ?? places[0];
    return [a - x, b - y];
  }

  drawLabel(group, mark, [x, y], taken) {
    const [size, width, height] = [this.view.size, 7.4 * mark.text.length + 14, 22];
    if (x < 0 || y < 0 || x > size[0] || y > size[1]) return;
    if (!this.offsets.has(mark)) this.offsets.set(mark, this.offsetFor([x, y], [width, height], taken));
    const [a, b] = [x + this.offsets.get(mark)[0], y + this.offsets.get(mark)[1]];
    taken.push([a, b, width, height]);
    svg(group, "path", { d: `M${x} ${y}L${a} ${b}`, stroke: mark.colour, "stroke-width": 1.3 });
    svg(group, "circle", { cx: x, cy: y, r: 3.5, fill: mark.colour, stroke: "#fff" });
    svg(group, "rect", { x: a - width / 2, y: b - height / 2, width, height, rx: 3, fill: "#fff", stroke: mark.colour });
    svg(group, "text", { x: a, y: b, fill: mark.colour }, mark.text);
    if (mark.onClick) {
      group.classList.add("clickable");
      group.addEventListener("click", mark.onClick);
    }
  }

  drawScale({ ramp, range, ticks, outside, isExceeded }, title) {
    const [x, y, height] = [this.view.size[0] - 86, 70, this.view.size[1] - 130];
    const group = svg(this.root, "g", { class: "scale" });
    svg(group, "rect", { x: x - 6, y: 0, width: 92, height: this.view.size[1], fill: "#fff", opacity: 0.85 });
    const gradient = svg(group, "linearGradient", { id: `${this.view.host.id}-ramp`, x1: 0, y1: 1, x2: 0, y2: 0 });
    ramp.forEach((colour, i) => svg(gradient, "stop", { offset: i / (ramp.length - 1), "stop-color": colour }));
    svg(group, "rect", { x, y, width: 16, height, fill: `url(#${gradient.id})` });
    svg(group, "text", { x: x + 76, y: 20, class: "right" }, title);
    const note = (level, text) => svg(group, "text", { x: x + 21, y: level, class: "left" }, text);
    for (const tick of ticks) note(y + (height * (range[1] - tick)) / (range[1] - range[0]), scaleText(tick));
    if (isExceeded) {
      svg(group, "rect", { x, y: y - 28, width: 16, height: 16, fill: outside });
      note(y - 20, "beyond");
    }
  }
}

function scaleText(number) {
  const tidy = Number(number.toPrecision(3));
  return tidy && (Math.abs(tidy) < 1e-3 || Math.abs(tidy) >= 1e6) ? tidy.toExponential() : String(tidy);
}
