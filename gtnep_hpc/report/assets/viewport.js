// A drawing that can be moved and zoomed. While it moves, the last picture is only transformed;
// once it rests, `draw` makes a new one in pixels, of just the part that is in view.
const REST_MS = 90, MOST_ZOOM = 20000, EDGE_PX = 34;

class Viewport {
  // `span` is the width and height of the network, whose y axis points up.
  constructor(span, draw, tallest) {
    Object.assign(this, { span, draw, tallest });
    this.zoom = 1;
    this.centre = this.middle;
    this.picture = svg("g");
    this.element = svg("svg", { role: "img", "aria-label": "map of the network", tabindex: 0 }, this.picture);
    this.listen(this.element);
  }

  get middle() { return this.span.map((size) => size / 2); }

  // Pixels for one unit of the network.
  get scale() { return this.zoom * this.wholeScale; }

  toScreen([x, y]) {
    const scale = this.scale;
    return [this.width / 2 + (x - this.centre[0]) * scale, this.height / 2 - (y - this.centre[1]) * scale];
  }

  fromScreen([x, y]) {
    return [this.centre[0] + (x - this.width / 2) / this.scale, this.centre[1] - (y - this.height / 2) / this.scale];
  }

  pointer(event) {
    const { left, top } = this.element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  // Takes the width that the page gives it, and the height that the network then needs.
  resize() {
    this.width = this.element.parentElement.clientWidth;
    const [spanX, spanY] = this.span;
    const across = (this.width - 6 * EDGE_PX) / spanX;
    this.height = Math.round(Math.max(Math.min(spanY * across + 2 * EDGE_PX, this.tallest()), 320));
    this.wholeScale = Math.max(Math.min(across, (this.height - 2 * EDGE_PX) / spanY), 1);
    this.element.style.height = `${this.height}px`;
    if (!this.drawn && this.onFirstSize) this.onFirstSize();
    else this.redraw();
  }

  redraw() {
    clearTimeout(this.timer);
    this.drawn = { corner: this.fromScreen([0, 0]), scale: this.scale };
    this.picture.removeAttribute("transform");
    this.picture.replaceChildren();
    fill(this.picture, {}, this.draw(this));
  }

  moved() {
    const { corner, scale } = this.drawn;
    this.picture.setAttribute("transform", `translate(${this.toScreen(corner)}) scale(${this.scale / scale})`);
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.redraw(), REST_MS);
  }

  // The place under the pixel `about` stays where it is.
  zoomBy(factor, about = [this.width / 2, this.height / 2]) {
    const before = this.fromScreen(about);
    this.zoom = clamped(this.zoom * factor, 1, MOST_ZOOM);
    const after = this.fromScreen(about);
    if (this.zoom === 1) this.centre = this.middle;
    else this.centre = this.centre.map((value, axis) => value + before[axis] - after[axis]);
    this.moved();
  }

  // Brings these points to the middle, with their surroundings.
  showPoints(points, mostZoom) {
    if (!points.length) return this.redraw();
    const byAxis = [0, 1].map((axis) => points.map((point) => point[axis]));
    const lows = byAxis.map((values) => smallest(values));
    const highs = byAxis.map((values) => largest(values));
    const fitting = Math.min(this.width / (highs[0] - lows[0]), this.height / (highs[1] - lows[1])) / this.wholeScale;
    this.zoom = Math.max(Math.min(0.55 * fitting, mostZoom), 1);
    if (this.zoom === 1) this.centre = this.middle;
    else this.centre = lows.map((low, axis) => (low + highs[axis]) / 2);
    this.redraw();
  }

  listen(element) {
    element.ondblclick = (event) => this.zoomBy(event.shiftKey ? 0.5 : 2, this.pointer(event));
    element.onpointerdown = (event) => {
      this.grip = this.pointer(event);
      element.setPointerCapture(event.pointerId);
    };
    element.onpointerup = element.onpointercancel = () => { this.grip = null; };
    element.addEventListener("pointermove", (event) => {
      if (!this.grip) return;
      const from = this.grip;
      const to = this.pointer(event);
      this.centre = this.fromScreen([this.width / 2 + from[0] - to[0], this.height / 2 + from[1] - to[1]]);
      this.grip = to;
      this.moved();
    });
    // The wheel scrolls the page past a map, unless the map was clicked or Ctrl is held.
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && document.activeElement !== element) return;
      event.preventDefault();
      const isInPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
      const pixels = isInPixels ? event.deltaY : 40 * event.deltaY;
      this.zoomBy(2 ** (-clamped(pixels, -150, 150) / 200), this.pointer(event));
    }, { passive: false });
  }
}
