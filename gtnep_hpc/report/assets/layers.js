// The picture of a map, layer by layer. All lines or dots of one look share one path, so that a national
// network makes a few dozen elements. `scene` is what `networkMap` has prepared.
const SHADES = 16;
const hsl = (hue, light) => `hsl(${Math.round(hue)} 70% ${Math.round(light)}%)`;
const stepped = (share) => Math.round(SHADES * Math.min(Math.max(share, 0), 1)) / SHADES;
const RAMPS = {
  pressure: (share) => hsl(165 + 65 * share, 68 - 44 * share),
  millibar: (share) => hsl(320 - 45 * share, 76 - 48 * share),
  margin: (share) => hsl(340 - 150 * Math.sqrt(share), 44 + 16 * share),
  speed: (share) => hsl(200 + 140 * share, 74 - 42 * share),
};

// For each way to colour a map: the colours of junctions and arcs, and the legend's ramps as [ramp, low, high].
function colouring(by, { junctions, speedUnit }, view) {
  if (!view.flows) return { junction: () => "#fff", arc: () => GREY, ramps: [] };
  if (by === "speed") {
    const fastest = largest(view.speeds, 0.1);
    return { junction: () => "#fff", arc: ({ n }) => (view.speeds[n] === null ? GREY : RAMPS.speed(stepped(view.speeds[n] / fastest))),
      ramps: [[RAMPS.speed, "0", `${fastest} ${speedUnit}`]] };
  }
  if (by === "margin") {
    const colour = (margin) => RAMPS.margin(stepped(margin / (view.widestMargin || 1)));
    return { junction: (n) => colour(view.margins[n]), arc: ({ start, end }) => colour(Math.min(view.margins[start], view.margins[end])),
      ramps: [[RAMPS.margin, "0", `${view.widestMargin} ${view.marginUnit} or more above the least pressure`]] };
  }
  const rampOf = (isMillibar) => (isMillibar ? RAMPS.millibar : RAMPS.pressure);
  const colour = (n, share = view.shades[n]) => rampOf(junctions[n].isMillibar)(stepped(share));
  return { junction: (n) => colour(n),
    arc: ({ start, end }) => (junctions[start].isMillibar === junctions[end].isMillibar ? colour(start, (view.shades[start] + view.shades[end]) / 2) : GREY),
    ramps: view.ramps.filter(([, low, high]) => low !== high).map(([isMillibar, low, high]) => [rampOf(isMillibar), low, high]) };
}

// One path for each look. A look is the words that `attributesOf` takes.
function paths(items, lookOf, outlineOf, attributesOf) {
  const outlines = new Map();
  for (const item of items) {
    const look = lookOf(item).join("|");
    outlines.set(look, (outlines.get(look) ?? "") + outlineOf(item));
  }
  return [...outlines].map(([look, d]) => svg("path", { d, fill: "none", "stroke-linecap": "round", ...attributesOf(...look.split("|")) }));
}

function picture(scene, port) {
  const { junctions, view, projects, colours, blamed, found } = scene, { flows, limits = [] } = view;
  const at = junctions.map((junction) => port.toScreen(junction.place));
  const isInside = ([x, y]) => x > 0 && y > 0 && x < port.width && y < port.height;
  const isNear = (p, q) => Math.max(p[0], q[0]) > -port.width / 2 && Math.min(p[0], q[0]) < 1.5 * port.width
    && Math.max(p[1], q[1]) > -port.height / 2 && Math.min(p[1], q[1]) < 1.5 * port.height;
  const arcs = scene.arcs.filter(({ start, end }) => isNear(at[start], at[end]));
  const near = junctions.filter(({ n }) => isNear(at[n], at[n])), inside = near.filter(({ n }) => isInside(at[n]));
  // Symbols shrink where many junctions are in view.
  const size = Math.min(Math.max(Math.sqrt(port.width * port.height / (inside.length || 1)) / 110, 0.25), 1);
  const xy = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
  const line = ({ start, end }) => `M${xy(at[start])}L${xy(at[end])}`, dot = ({ n }) => `M${xy(at[n])}h0`;
  const length = ({ start, end }) => Math.hypot(at[start][0] - at[end][0], at[start][1] - at[end][1]);
  const middle = ({ start, end }) => [0, 1].map((axis) => (at[start][axis] + at[end][axis]) / 2);
  const width = ({ n }) => Math.round(2 * (1.1 + (1.5 + 4 * size) * Math.sqrt(Math.abs(flows?.[n] ?? 0) / scene.mostFlow))) / 2;
  const stroke = (colour, pixels, more = {}) => ({ stroke: colour, "stroke-width": pixels, ...more });
  const single = (items, outlineOf, attributes) => paths(items, () => [], outlineOf, () => attributes);
  const symbol = (point, corners, scale = size) => `M${corners.map(([x, y]) => xy([point[0] + x * scale, point[1] + y * scale])).join("L")}Z`;
  const halo = (keys, kind, colour, opacity) => [
    single(arcs.filter(({ key }) => keys.has(key)), line, stroke(colour, 14 + 8 * size, { class: kind, opacity })),
    single(near.filter(({ key }) => keys.has(key)), dot, stroke(colour, 16 + 12 * size, { class: kind, opacity }))];

  function arrow(arc) {
    const [from, to] = flows[arc.n] < 0 ? [at[arc.end], at[arc.start]] : [at[arc.start], at[arc.end]];
    const [dx, dy] = [0, 1].map((axis) => (to[axis] - from[axis]) / length(arc));
    return symbol(middle(arc), [[5 * dx, 5 * dy], [-4 * dx - 4.5 * dy, 4.5 * dx - 4 * dy], [4.5 * dy - 4 * dx, -4.5 * dx - 4 * dy]], Math.max(size, 0.7));
  }

  const isOut = ({ key }) => key === view.outage, isOffer = (arc) => arc.isCandidate && !scene.built.has(arc.key);
  const working = arcs.filter((arc) => !isOffer(arc) && !isOut(arc)), isSupply = ({ n }) => scene.supplies.has(n);
  const triangle = (side) => ({ n }) => symbol(at[n], [[-14, 8 * side], [14, 8 * side], [0, -16 * side]]);
  return [
    halo(found.keys, "found", "#ffd900", 0.75), halo(blamed, "limiting", RED, 0.25),
    single(arcs.filter(isOffer), line, stroke("#b4bdc7", 1.1, { "stroke-dasharray": "4 6" })),
    projects.map(({ pieces, colour }) => single(pieces, line, stroke(colour, 7 + 7 * size, { class: "built" }))),
    paths(working, (arc) => [colours.arc(arc), width(arc)], line, (colour, pixels) => stroke(colour, pixels, { class: "arcs" })),
    single(arcs.filter(isOut), line, stroke(RED, 4, { class: "outage", "stroke-dasharray": "4 7" })),
    single(working.filter((arc) => Math.abs(flows?.[arc.n]) > (size < 0.7 ? 0.05 : 1e-6) * scene.mostFlow && length(arc) > 40 && arc.kind !== "compressor"), arrow,
      stroke("#fff", 0.8, { fill: SLATE })),
    single(arcs.filter(({ kind }) => kind === "compressor"), (arc) => symbol(middle(arc), [[-10, 0], [0, -10], [10, 0], [0, 10]], Math.max(size, 0.5)),
      stroke(INK, 1.2, { fill: "#fff" })),
    size > 0.25 ? single(near, dot, stroke(SLATE, 11 * size + 1.4)) : [],
    size > 0.25 || colours.junction(0) !== "#fff" ? paths(near, ({ n }) => [colours.junction(n)], dot, (colour) => stroke(colour, 11 * size)) : [],
    single(near.filter(isSupply), ({ n }) => symbol(at[n], [[-7, -7], [7, -7], [7, 7], [-7, 7]], Math.max(size, 0.45)), stroke(GREEN, 1 + 1.5 * size)),
    [-1, 1].map((side) => single(near.filter(({ n }) => limits[n] === side), triangle(side), stroke(RED, 0.5 + 1.3 * size))),
    labels(scene, port, { at, arcs, inside, size, middle, isInside })];
}

// What was searched for is named first, then the outage, the projects, the junctions that limit the plan, and the others.
function labels({ view, projects, blamed, found, supplies }, port, { at, arcs, inside, size, middle, isInside }) {
  const room = new LabelRoom(port.width, port.height), { pressures, limits = [] } = view;
  const budget = Math.ceil(port.width * port.height / 7000), isRoomy = inside.length <= 4 * budget;
  for (const { n } of inside) room.keepClear(at[n], size * (limits[n] ? 13 : 6));
  for (const { start, end } of arcs) room.preferClear(at[start], at[end]);
  const anchor = (pieces) => { const points = pieces.map(middle).filter(isInside); return points[points.length >> 1]; };
  const clipped = (text) => (text.length > 40 ? `${text.slice(0, 39)}…` : text);
  const foundAt = found.name && (anchor(arcs.filter(({ key }) => found.keys.has(key))) ?? at[inside.find(({ key }) => found.keys.has(key))?.n]);
  const tags = [foundAt ? room.tag(foundAt, clipped(found.name), INK, "sought") : null,
    arcs.filter((arc) => arc.key === view.outage && anchor([arc])).map((arc) => room.tag(middle(arc), `${clipped(arc.name)} out`, RED, "out"))];
  const visible = projects.map((project) => [project, anchor(project.pieces)]).filter(([, point]) => point).slice(0, budget / 4);
  // A project's name joins its number where few are in view and the map is zoomed in.
  const isNamed = port.zoom > 1 && visible.length <= 6;
  for (const [{ number, name, colour }, point] of visible) {
    tags.push(room.tag(point, isNamed && name !== found.name ? `${number}: ${clipped(name)}` : `${number}`, colour, "project"));
  }
  const urgency = ({ key, n }) => (blamed.has(key) ? 4 : limits[n] < 0 ? 3 : supplies.has(n) ? 2 : limits[n] ? 1 : 0);
  const ordered = inside.filter(({ key }) => !(found.name && found.keys.has(key))).sort((a, b) => urgency(b) - urgency(a));
  const names = [], most = isRoomy ? budget : Math.ceil(budget * budget / inside.length) * 2;
  for (const [rank, junction] of ordered.slice(0, 6 * budget).entries()) {
    const isUrgent = urgency(junction) > 2 && rank < (isRoomy ? 8 : 3), text = clipped(junction.name || junction.id);
    const label = room.name(at[junction.n], isUrgent && pressures ? `${text}, ${pressures[junction.n]}` : text,
      urgency(junction) > 2 ? RED : INK, isUrgent || inside.length <= budget / 2);
    if (label && names.push(label) >= most) break;
  }
  return [tags, names];
}
