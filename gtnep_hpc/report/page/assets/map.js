// The map of one plan: what is built, flows, pressures, and the junctions at their limits.
const INK = "#1d2733", SLATE = "#45525f";
const pressureColour = (share, isMillibar) =>
  `hsl(${Math.round(isMillibar ? 310 - 35 * share : 175 + 55 * share)} 65% ${Math.round(80 - 55 * share)}%)`;
const MAP_WIDTH = 720;

// `built` maps the key of each candidate to build to its colour. `limiting` are keys of arcs and junctions.
function networkMap({ junctions, arcs, flowUnit }, view, { built, outage = null, limiting = [], builtKey = [["━", ORANGE, "to build"]] }) {
  const { pressures, shades, flows, limits = [] } = view, supplies = new Set(view.supplies), blamed = new Set(limiting);
  const [spanX, spanY] = [2, 3].map((axis) => largest(junctions.map((junction) => junction[axis]), 0.01));
  const scale = Math.min(560 / spanX, 500 / spanY), height = spanY * scale + 90;
  const at = junctions.map(([, , x, y]) => [MAP_WIDTH / 2 + (x - spanX / 2) * scale, height - 45 - y * scale]);
  const most = largest((flows ?? []).map(Math.abs), 1e-9);
  const size = junctions.length > 1000 ? 0.35 : junctions.length > 100 ? 0.45 : 1;
  const pairOf = ([, , a, b]) => `${Math.min(a, b)} ${Math.max(a, b)}`;
  const existing = new Set(arcs.filter((arc) => !arc[4]).map(pairOf));
  const middleOf = ([, , start, end]) => [0, 1].map((axis) => (at[start][axis] + at[end][axis]) / 2);
  const isBlamed = (n) => blamed.has(`junction:${junctions[n][0]}`);
  // An unbuilt loop would only blur its pipe.
  const isDrawn = (arc) => !arc[4] || built.has(arc[0]) || !existing.has(pairOf(arc));
  const marked = arcs.filter(([key]) => built.has(key) || key === outage);

  function arcShape(arc, n, zoom) {
    const [key, kind, start, end, isCandidate] = arc, flow = flows?.[n] ?? 0, isBuilt = built.has(key), isOut = key === outage;
    const [[x1, y1], [x2, y2]] = flow < 0 ? [at[end], at[start]] : [at[start], at[end]];
    const colour = isOut ? RED : built.get(key) ?? (isCandidate ? "#c5ccd4" : GREY), isOffer = isCandidate && !isBuilt;
    const width = (1.1 + (1 + 4 * size) * Math.sqrt(Math.abs(flow) / most) + (isOut ? 2 : isBuilt ? (existing.has(pairOf(arc)) ? 8 : 3) : 0)) / zoom;
    const middle = `translate(${middleOf(arc)}) rotate(${Math.atan2(y2 - y1, x2 - x1) * 180 / Math.PI}) scale(${size / zoom})`;
    const hasArrow = Math.abs(flow) > 1e-6 * most && Math.hypot(x2 - x1, y2 - y1) * zoom > 28;
    const line = { x1, y1, x2, y2, "stroke-linecap": "round" };
    const state = isOut ? ", out" : isBuilt ? ", to build" : isOffer ? ", not built" : "";
    return svg("g", { class: `${isBuilt ? "built" : ""}${isOut ? " outage" : ""}` },
      tip(`${key}${state}${flows ? `: ${Math.abs(flow).toLocaleString("en", { maximumSignificantDigits: 4 })} ${flowUnit}` : ""}`),
      blamed.has(key) ? svg("line", { ...line, class: "limiting", stroke: RED, opacity: 0.25, "stroke-width": width + 10 / zoom }) : null,
      svg("line", { ...line, stroke: colour, "stroke-width": width, "stroke-dasharray": isOffer || isOut ? `${4 / zoom} ${6 / zoom}` : "none" }),
      kind === "compressor" ? svg("path", { d: "M-10 0L0-10L10 0L0 10Z", transform: `translate(${middleOf(arc)}) scale(${size / zoom})`, fill: isBuilt || isOut ? colour : "#fff",
        stroke: isOffer ? colour : INK, "stroke-width": 1.3 })
        : hasArrow ? svg("path", { d: "M-4-4.5L5 0L-4 4.5Z", transform: middle, fill: SLATE }) : null);
  }

  function junctionShape([id, name, , , range, isMillibar], n, zoom) {
    const outline = { fill: shades ? pressureColour(shades[n], isMillibar) : "#fff",
      stroke: supplies.has(n) ? GREEN : SLATE, "stroke-width": supplies.has(n) ? 2.5 : 0.8 };
    return svg("g", { transform: `translate(${at[n]}) scale(${size / zoom})` },
      tip(`${id} ${name}: ${pressures ? `${pressures[n]}, ` : ""}limits ${range}`),
      isBlamed(n) ? svg("circle", { class: "limiting", r: 7 + 7 / size, fill: RED, opacity: 0.25 }) : null,
      limits[n] ? svg("path", { d: `M-14 ${8 * limits[n]}H14L0 ${-16 * limits[n]}Z`, fill: "none", stroke: RED, "stroke-width": 1.8 }) : null,
      supplies.has(n) ? svg("rect", { x: -6, y: -6, width: 12, height: 12, ...outline }) : svg("circle", { r: 5.5, ...outline }));
  }

  // A short new pipe would vanish under its junctions.
  function rings(zoom) {
    return marked.map((arc) => {
      const [[x1, y1], [x2, y2]] = [at[arc[2]], at[arc[3]]], [cx, cy] = middleOf(arc);
      return Math.hypot(x2 - x1, y2 - y1) * zoom > 14 ? null : svg("circle", { cx, cy, r: 10 / zoom, fill: "none",
        stroke: arc[0] === outage ? RED : built.get(arc[0]), "stroke-width": 2.5 / zoom, "pointer-events": "none" });
    });
  }

  // What is out or to be built is named first, then the junctions that limit the plan, then the others.
  function labels(zoom) {
    const room = new LabelRoom(MAP_WIDTH, height, zoom), isRoomy = junctions.length <= 60 * zoom * zoom;
    at.forEach((point, n) => room.keepClear(point, size * (limits[n] ? 13 : 6)));
    for (const arc of isRoomy ? arcs.filter(isDrawn) : marked) room.preferClear(at[arc[2]], at[arc[3]]);
    const verb = built.size <= 6 ? "new: " : "";
    const tags = [...marked].sort((a, b) => (b[0] === outage) - (a[0] === outage)).slice(0, 40 * zoom * zoom).map((arc) =>
      (arc[0] === outage ? room.tag(middleOf(arc), `${arc[5]} out`, RED) : room.tag(middleOf(arc), `${verb}${arc[5]}`, built.get(arc[0]))));
    const urgency = (n) => (isBlamed(n) ? 3 : limits[n] < 0 ? 2 : limits[n] ? 1 : 0);
    const named = [...junctions.keys()].filter((n) => isRoomy || urgency(n) > 1).sort((a, b) => urgency(b) - urgency(a));
    return [tags, named.slice(0, isRoomy ? 3000 : 12).map((n) => {
      const [id, name] = junctions[n], text = name && name.length <= 40 ? name : id;
      return room.name(at[n], urgency(n) > 1 && pressures ? `${text}, ${pressures[n]}` : text, urgency(n) > 1 ? RED : INK);
    })];
  }

  const order = [...arcs.keys()].filter((n) => isDrawn(arcs[n])).sort((a, b) => built.has(arcs[b][0]) - built.has(arcs[a][0]));
  const drawing = zoomable(MAP_WIDTH, height, (zoom) => [
    order.map((n) => arcShape(arcs[n], n, zoom)), junctions.map((junction, n) => junctionShape(junction, n, zoom)),
    rings(zoom), labels(zoom)]);
  const key = legend([
    ...(built.size ? builtKey : []), outage && ["╍", RED, "out"], blamed.size && ["●", "#efc8ca", "what limits it"],
    ["━", GREY, flows ? "existing (width: flow)" : "existing"], order.some((n) => arcs[n][4] && !built.has(arcs[n][0])) && ["╌", GREY, "not built"],
    arcs.some((arc) => arc[1] === "compressor") && ["◇", INK, "compressor"], ["□", GREEN, "supply"],
    limits.includes(-1) && ["▽", RED, "at its lowest pressure"], limits.includes(1) && ["△", RED, "at its highest pressure"]].filter(Boolean));
  for (const [isMillibar, low, high] of view.ramps ?? []) {
    const ramp = `background:linear-gradient(90deg,${[0, 0.5, 1].map((share) => pressureColour(share, isMillibar))})`;
    if (low !== high) key.push(html("span", {}, low, html("i", { class: "ramp", style: ramp }), high));
  }
  return [html("div", { class: "map" }, drawing),
    html("div", { class: "legend" }, key, html("span", { class: "hint" }, "Double-click to zoom (with Shift: out), drag to move, point for values."))];
}

const inOneColour = (keys) => new Map((keys ?? []).map((key) => [key, ORANGE]));

function zoomable(width, height, draw) {
  const drawing = svg("svg", { role: "img", "aria-label": "map of the network" });
  let [zoom, left, top] = [1, 0, 0];
  const place = () => drawing.setAttribute("viewBox", `${left} ${top} ${width / zoom} ${height / zoom}`);
  const redraw = () => { drawing.replaceChildren(); fill(drawing, {}, draw(zoom)); place(); };
  drawing.ondblclick = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(drawing.getScreenCTM().inverse());
    zoom = Math.max(zoom * (event.shiftKey ? 0.5 : 2), 1);
    [left, top] = zoom === 1 ? [0, 0] : [x - width / zoom / 2, y - height / zoom / 2];
    redraw();
  };
  drawing.onpointermove = (event) => {
    if (!event.buttons) return;
    const { a: pixels } = drawing.getScreenCTM();
    [left, top] = [left - event.movementX / pixels, top - event.movementY / pixels];
    place();
  };
  redraw();
  return drawing;
}
