// Finds each label a place inside the map that no other label takes. One that finds none is left out.
const LABEL_PX = 12, CELL_PX = 4;
const ruler = document.createElement("canvas").getContext("2d");
const DIRECTIONS = [[1, 0], [-1, 0], [0, -1], [0, 1], [0.8, -0.8], [-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]];
const ON_LINE = 1, ON_SYMBOL = 2, ON_LABEL = 3;

// A grid of cells, each with the most important thing that covers it. Boxes are [left, top, width, height] in pixels.
class LabelRoom {
  constructor(width, height) {
    this.width = width;
    this.height = height;
    this.columns = Math.ceil(width / CELL_PX);
    this.rows = Math.ceil(height / CELL_PX);
    this.taken = new Uint8Array(this.columns * this.rows);
  }

  // Calls `visit` with the cells that a box touches, until it returns true.
  someCell([left, top, width, height], visit) {
    for (let y = Math.max(Math.floor(top / CELL_PX), 0); y < this.rows && y * CELL_PX < top + height; y++) {
      for (let x = Math.max(Math.floor(left / CELL_PX), 0); x < this.columns && x * CELL_PX < left + width; x++) {
        if (visit(y * this.columns + x)) return true;
      }
    }
    return false;
  }

  take(box, level) {
    this.someCell(box, (cell) => { this.taken[cell] = Math.max(level, this.taken[cell]); });
  }

  keepClear([x, y], radius) {
    this.take([x - radius, y - radius, 2 * radius, 2 * radius], ON_SYMBOL);
  }

  preferClear([x1, y1], [x2, y2]) {
    const steps = Math.min(Math.ceil(Math.hypot(x2 - x1, y2 - y1) / CELL_PX), 400) || 1;
    for (let n = 0; n <= steps; n++) {
      const x = x1 + (x2 - x1) * n / steps;
      const y = y1 + (y2 - y1) * n / steps;
      this.take([x - 1, y - 1, 2, 2], ON_LINE);
    }
  }

  isFree(box, level) {
    const [left, top, width, height] = box;
    if (left < 1 || top < 1 || left + width > this.width - 1 || top + height > this.height - 1) return false;
    return !this.someCell(box, (cell) => this.taken[cell] >= level);
  }

  // `tries` are [what it must not cover, distances from the point], in order of preference.
  place([x, y], text, weight, padding, tries) {
    ruler.font = `${weight} ${LABEL_PX}px system-ui, sans-serif`;
    const width = ruler.measureText(text).width + 2 * padding;
    const height = LABEL_PX + 5;
    for (const [level, distances] of tries) {
      for (const distance of distances) {
        for (const [dx, dy] of DIRECTIONS) {
          const near = [x + dx * distance, y + dy * distance];
          const box = [near[0] + (Math.sign(dx) - 1) * width / 2, near[1] + (Math.sign(dy) - 1) * height / 2, width, height];
          if (!this.isFree(box, level)) continue;
          this.take(box, ON_LABEL);
          return { box, near, distance };
        }
      }
    }
    return null;
  }

  // `lead` is the colour of a line from the point to the label, and `back` that of its background, if it has them.
  shape([x, y], { box: [left, top, width, height], near }, text, { kind, lead, back, ...style }) {
    const label = svg("g", { class: `label ${kind}` });
    if (lead) label.append(svg("line", { x1: x, y1: y, x2: near[0], y2: near[1], stroke: lead, "stroke-width": 1 }));
    if (back) label.append(svg("rect", { x: left, y: top, width, height, rx: 8, fill: back }));
    const place = { x: left + width / 2, y: top + height - 4.5, "text-anchor": "middle" };
    label.append(svg("text", { ...place, "font-size": LABEL_PX, ...style }, text));
    return label;
  }

  // White on a colour, for a project, an outage, or what was searched for.
  tag(point, text, colour, kind) {
    const tries = [[ON_LINE, [12, 22]], [ON_SYMBOL, [12, 22, 34]], [ON_LABEL, [12, 28, 46]]];
    const found = this.place(point, text, 700, 5, tries);
    if (!found) return null;
    return this.shape(point, found, text, { kind, lead: colour, back: colour, fill: "#fff", "font-weight": 700 });
  }

  // A junction's name. Only an urgent one may cover a line or a symbol.
  name(point, text, colour, isUrgent) {
    const tries = [[ON_LINE, [9, 16]]];
    if (isUrgent) tries.push([ON_SYMBOL, [9, 16, 28, 42]], [ON_LABEL, [16]]);
    const found = this.place(point, text, 400, 2, tries);
    if (!found) return null;
    const lead = found.distance > 16 ? GREY : null;
    return this.shape(point, found, text, { kind: "name", lead, fill: colour, stroke: "#fff", "stroke-width": 3 });
  }
}
