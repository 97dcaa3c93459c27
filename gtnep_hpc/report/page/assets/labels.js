// Finds each label a place inside the map that no other label takes. One that finds none is left out.
const LABEL_PX = 12, CELL_PX = 3;
const ruler = document.createElement("canvas").getContext("2d");
const DIRECTIONS = [[1, 0], [-1, 0], [0, -1], [0, 1], [0.8, -0.8], [-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]];
const ON_LINE = 1, ON_SYMBOL = 2, ON_LABEL = 3;

// Points come in the map's units. Boxes are [left, top, width, height] in pixels at this zoom.
class LabelRoom {
  constructor(width, height, zoom) {
    Object.assign(this, { width: width * zoom, height: height * zoom, zoom, taken: new Map() });
  }

  *cells([left, top, width, height]) {
    for (let x = Math.floor(left / CELL_PX); x * CELL_PX < left + width; x++) {
      for (let y = Math.floor(top / CELL_PX); y * CELL_PX < top + height; y++) yield x * 1e7 + y;
    }
  }

  take(box, level) {
    for (const cell of this.cells(box)) this.taken.set(cell, Math.max(level, this.taken.get(cell) ?? 0));
  }

  keepClear([x, y], radius) {
    this.take([x * this.zoom - radius, y * this.zoom - radius, 2 * radius, 2 * radius], ON_SYMBOL);
  }

  preferClear([x1, y1], [x2, y2]) {
    const steps = Math.min(Math.ceil(Math.hypot(x2 - x1, y2 - y1) * this.zoom / CELL_PX), 300) || 1;
    for (let n = 0; n <= steps; n++) {
      this.take([(x1 + (x2 - x1) * n / steps) * this.zoom - 1, (y1 + (y2 - y1) * n / steps) * this.zoom - 1, 2, 2], ON_LINE);
    }
  }

  isFree(box, level) {
    const [left, top, width, height] = box;
    if (left < 1 || top < 1 || left + width > this.width - 1 || top + height > this.height - 1) return false;
    for (const cell of this.cells(box)) if (this.taken.get(cell) >= level) return false;
    return true;
  }

  // `tries` are [what it must not cover, distances from the point], in order of preference.
  place([x, y], text, weight, padding, tries) {
    ruler.font = `${weight} ${LABEL_PX}px system-ui, sans-serif`;
    const [width, height] = [ruler.measureText(text).width + 2 * padding, LABEL_PX + 5];
    for (const [level, distances] of tries) {
      for (const distance of distances) {
        for (const [dx, dy] of DIRECTIONS) {
          const near = [x * this.zoom + dx * distance, y * this.zoom + dy * distance];
          const box = [near[0] + (Math.sign(dx) - 1) * width / 2, near[1] + (Math.sign(dy) - 1) * height / 2, width, height];
          if (!this.isFree(box, level)) continue;
          this.take(box, ON_LABEL);
          return { box, near, distance };
        }
      }
    }
    return null;
  }

  shape([x, y], { box: [left, top, width, height], near }, text, { lead, back, ...style }) {
    return svg("g", { class: "label", transform: `scale(${1 / this.zoom})` },
      lead ? svg("line", { x1: x * this.zoom, y1: y * this.zoom, x2: near[0], y2: near[1], stroke: lead, "stroke-width": 1 }) : null,
      back ? svg("rect", { x: left, y: top, width, height, rx: 4, fill: back }) : null,
      svg("text", { x: left + width / 2, y: top + height - 4.5, "text-anchor": "middle", "font-size": LABEL_PX, ...style }, text));
  }

  tag(point, text, colour) {
    const found = this.place(point, text, 700, 5, [[ON_LINE, [14, 24]], [ON_SYMBOL, [14, 24, 36, 50, 70, 95]], [ON_LABEL, [14, 30, 50]]]);
    return found && this.shape(point, found, text, { lead: colour, back: colour, fill: "#fff", "font-weight": 700 });
  }

  name(point, text, colour) {
    const found = this.place(point, text, 400, 2, [[ON_LINE, [10, 17]], [ON_SYMBOL, [10, 17, 28, 42]]]);
    return found && this.shape(point, found, text, { lead: found.distance > 17 && GREY, fill: colour, stroke: "#fff", "stroke-width": 3 });
  }
}
