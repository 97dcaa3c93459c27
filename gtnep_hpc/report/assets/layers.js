// The picture of a map, layer by layer. All lines or dots of one style share one path, so that a national
// network makes a few dozen elements. `scene` is what `networkMap` has prepared.
const SHADES = 16;
const AT_MIN = -1, AT_MAX = 1;  // the limit of pressure that a junction is at
const SMALLEST_SIZE = 0.25;  // of symbols, as a share of their full size
const LONGEST_LABEL = 40;
const DIAMOND = [[-10, 0], [0, -10], [10, 0], [0, 10]];
const SQUARE = [[-7, -7], [7, -7], [7, 7], [-7, 7]];
// How much a junction needs its name on the map.
const URGENCY = { other: 0, atMax: 1, supply: 2, atMin: 3, blamed: 4 };

const hsl = (hue, light) => `hsl(${Math.round(hue)} 70% ${Math.round(light)}%)`;
const stepped = (share) => Math.round(SHADES * clamped(share, 0, 1)) / SHADES;
const RAMPS = {
  pressure: (share) => hsl(165 + 65 * share, 68 - 44 * share),
  millibar: (share) => hsl(320 - 45 * share, 76 - 48 * share),
  margin: (share) => hsl(340 - 150 * Math.sqrt(share), 44 + 16 * share),
  speed: (share) => hsl(200 + 140 * share, 74 - 42 * share),
};

// A colouring has the colours of junctions and arcs, and the legend's ramps as [ramp, low, high].
function colouring(by, network, view) {
  if (!view.flows) return { junction: () => "#fff", arc: () => GREY, ramps: [] };
  if (by === "speed") return colouringBySpeed(network, view);
  if (by === "margin") return colouringByMargin(view);
  return colouringByPressure(network, view);
}

function colouringBySpeed({ speedUnit }, { speeds }) {
  const fastest = largest(speeds, 0.1);
  return {
    junction: () => "#fff",
    arc({ n }) {
      if (speeds[n] === null) return GREY;
      return RAMPS.speed(stepped(speeds[n] / fastest));
    },
    ramps: [[RAMPS.speed, "0", `${fastest} ${speedUnit}`]],
  };
}

function colouringByMargin({ margins, widestMargin, marginUnit }) {
  const colour = (margin) => RAMPS.margin(stepped(margin / (widestMargin || 1)));
  return {
    junction: (n) => colour(margins[n]),
    arc: ({ start, end }) => colour(Math.min(margins[start], margins[end])),
    ramps: [[RAMPS.margin, "0", `${widestMargin} ${marginUnit} or more above the least pressure`]],
  };
}

function colouringByPressure({ junctions }, { shades, ramps }) {
  const rampOf = (isMillibar) => (isMillibar ? RAMPS.millibar : RAMPS.pressure);
  const colour = (n, share) => rampOf(junctions[n].isMillibar)(stepped(share));
  return {
    junction: (n) => colour(n, shades[n]),
    arc({ start, end }) {
      if (junctions[start].isMillibar !== junctions[end].isMillibar) return GREY;
      return colour(start, (shades[start] + shades[end]) / 2);
    },
    ramps: ramps
      .filter(([, low, high]) => low !== high)
      .map(([isMillibar, low, high]) => [rampOf(isMillibar), low, high]),
  };
}

// One path for each style. A style is the list of arguments that `attributesOf` takes.
function pathsByStyle(items, styleOf, outlineOf, attributesOf) {
  const outlines = new Map();
  for (const item of items) {
    const style = styleOf(item).join("|");
    outlines.set(style, (outlines.get(style) ?? "") + outlineOf(item));
  }
  return [...outlines].map(([style, d]) =>
    svg("path", { d, fill: "none", "stroke-linecap": "round", ...attributesOf(...style.split("|")) }));
}

const onePath = (items, outlineOf, attributes) => pathsByStyle(items, () => [], outlineOf, () => attributes);
const stroke = (colour, pixels, more = {}) => ({ stroke: colour, "stroke-width": pixels, ...more });
const pointText = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;

function polygon([x, y], corners, scale) {
  const points = corners.map(([dx, dy]) => pointText([x + dx * scale, y + dy * scale]));
  return `M${points.join("L")}Z`;
}

// The part of a scene that is in view or near it, in pixels.
function screenOf(scene, port) {
  const at = scene.junctions.map((junction) => port.toScreen(junction.place));
  const isInside = ([x, y]) => x > 0 && y > 0 && x < port.width && y < port.height;
  const reaches = (a, b, extent) => Math.max(a, b) > -extent / 2 && Math.min(a, b) < 1.5 * extent;
  const isNear = (p, q) => reaches(p[0], q[0], port.width) && reaches(p[1], q[1], port.height);
  const near = scene.junctions.filter(({ n }) => isNear(at[n], at[n]));
  const inside = near.filter(({ n }) => isInside(at[n]));
  const spacing = Math.sqrt(port.width * port.height / (inside.length || 1));
  return {
    at, near, inside, isInside,
    arcs: scene.arcs.filter(({ start, end }) => isNear(at[start], at[end])),
    size: clamped(spacing / 110, SMALLEST_SIZE, 1),  // symbols shrink where many junctions are in view
    line: ({ start, end }) => `M${pointText(at[start])}L${pointText(at[end])}`,
    dot: ({ n }) => `M${pointText(at[n])}h0`,
    length: ({ start, end }) => Math.hypot(at[start][0] - at[end][0], at[start][1] - at[end][1]),
    middle: ({ start, end }) => [0, 1].map((axis) => (at[start][axis] + at[end][axis]) / 2),
  };
}

function picture(scene, port) {
  const screen = screenOf(scene, port);
  return [
    halo(screen, scene.found.keys, "#ffd900", { class: "found", opacity: 0.75 }),
    halo(screen, scene.blamed, RED, { class: "limiting", opacity: 0.25 }),
    arcLayers(scene, screen),
    junctionLayers(scene, screen),
    labelLayers(scene, screen, port),
  ];
}

function halo({ arcs, near, size, line, dot }, keys, colour, attributes) {
  const isChosen = ({ key }) => keys.has(key);
  return [
    onePath(arcs.filter(isChosen), line, stroke(colour, 14 + 8 * size, attributes)),
    onePath(near.filter(isChosen), dot, stroke(colour, 16 + 12 * size, attributes)),
  ];
}

function arcLayers({ view, projects, built, colours, mostFlow }, { at, arcs, size, line, length, middle }) {
  const flow = ({ n }) => view.flows?.[n] ?? 0;
  const isOut = ({ key }) => key === view.outage;
  const isUnbuilt = (arc) => arc.isCandidate && !built.has(arc.key);
  const isCompressor = ({ kind }) => kind === "compressor";
  const working = arcs.filter((arc) => !isUnbuilt(arc) && !isOut(arc));
  const leastShare = size < 0.7 ? 0.05 : 1e-6;  // of the greatest flow, for an arrow
  const hasArrow = (arc) => Math.abs(flow(arc)) > leastShare * mostFlow && length(arc) > 40 && !isCompressor(arc);

  function width(arc) {
    const pixels = 1.1 + (1.5 + 4 * size) * Math.sqrt(Math.abs(flow(arc)) / mostFlow);
    return Math.round(2 * pixels) / 2;
  }

  function arrow(arc) {
    const ends = [at[arc.start], at[arc.end]];
    if (flow(arc) < 0) ends.reverse();
    const [from, to] = ends;
    const [dx, dy] = [0, 1].map((axis) => (to[axis] - from[axis]) / length(arc));
    const corners = [
      [5 * dx, 5 * dy],
      [-4 * dx - 4.5 * dy, 4.5 * dx - 4 * dy],
      [4.5 * dy - 4 * dx, -4.5 * dx - 4 * dy],
    ];
    return polygon(middle(arc), corners, Math.max(size, 0.7));
  }

  const diamond = (arc) => polygon(middle(arc), DIAMOND, Math.max(size, 0.5));
  const styleOf = (arc) => [colours.arc(arc), width(arc)];
  return [
    onePath(arcs.filter(isUnbuilt), line, stroke("#b4bdc7", 1.1, { "stroke-dasharray": "4 6" })),
    projects.map(({ pieces, colour }) => onePath(pieces, line, stroke(colour, 7 + 7 * size, { class: "built" }))),
    pathsByStyle(working, styleOf, line, (colour, pixels) => stroke(colour, pixels, { class: "arcs" })),
    onePath(arcs.filter(isOut), line, stroke(RED, 4, { class: "outage", "stroke-dasharray": "4 7" })),
    onePath(working.filter(hasArrow), arrow, stroke("#fff", 0.8, { fill: SLATE })),
    onePath(arcs.filter(isCompressor), diamond, stroke(INK, 1.2, { fill: "#fff" })),
  ];
}

function junctionLayers({ view, colours, supplies }, { at, near, size, dot }) {
  const layers = [];
  const hasOutlines = size > SMALLEST_SIZE;
  if (hasOutlines) layers.push(onePath(near, dot, stroke(SLATE, 11 * size + 1.4)));
  if (hasOutlines || colours.junction(0) !== "#fff") {
    layers.push(pathsByStyle(near, ({ n }) => [colours.junction(n)], dot, (colour) => stroke(colour, 11 * size)));
  }
  const square = ({ n }) => polygon(at[n], SQUARE, Math.max(size, 0.45));
  layers.push(onePath(near.filter(({ n }) => supplies.has(n)), square, stroke(GREEN, 1 + 1.5 * size)));
  for (const side of [AT_MIN, AT_MAX]) {
    const triangle = ({ n }) => polygon(at[n], [[-14, 8 * side], [14, 8 * side], [0, -16 * side]], size);
    const atLimit = near.filter(({ n }) => view.limits?.[n] === side);
    layers.push(onePath(atLimit, triangle, stroke(RED, 0.5 + 1.3 * size)));
  }
  return layers;
}

// What was searched for is named first, then the outage, the projects, the junctions that limit the plan,
// and the others.
function labelLayers(scene, screen, port) {
  const { at, arcs, inside, size } = screen;
  const room = new LabelRoom(port.width, port.height);
  for (const { n } of inside) {
    const radius = scene.view.limits?.[n] ? 13 : 6;
    room.keepClear(at[n], size * radius);
  }
  for (const { start, end } of arcs) room.preferClear(at[start], at[end]);
  const budget = Math.ceil(port.width * port.height / 7000);  // about as many labels as the map can bear
  return [
    soughtTag(scene, screen, room),
    outageTags(scene, screen, room),
    projectTags(scene, screen, room, budget / 4, port.zoom > 1),
    junctionNames(scene, screen, room, budget),
  ];
}

function clipped(text) {
  if (text.length <= LONGEST_LABEL) return text;
  return `${text.slice(0, LONGEST_LABEL - 1)}…`;
}

// The middle of those of these arcs that are in view, if any is.
function anchorOf(arcs, { middle, isInside }) {
  const points = arcs.map(middle).filter(isInside);
  return points[Math.floor(points.length / 2)];
}

function soughtTag({ found }, screen, room) {
  if (!found.name) return null;
  const isSought = ({ key }) => found.keys.has(key);
  const point = anchorOf(screen.arcs.filter(isSought), screen) ?? screen.at[screen.inside.find(isSought)?.n];
  if (!point) return null;
  return room.tag(point, clipped(found.name), INK, "sought");
}

function outageTags({ view }, { arcs, middle, isInside }, room) {
  return arcs
    .filter((arc) => arc.key === view.outage && isInside(middle(arc)))
    .map((arc) => room.tag(middle(arc), `${clipped(arc.name)} out`, RED, "out"));
}

// A project's name joins its number where few are in view and the map is zoomed in.
function projectTags({ projects, found }, screen, room, most, isZoomed) {
  const visible = projects
    .map((project) => ({ ...project, point: anchorOf(project.pieces, screen) }))
    .filter(({ point }) => point)
    .slice(0, most);
  const areNamed = isZoomed && visible.length <= 6;
  return visible.map(({ number, name, colour, point }) => {
    let text = `${number}`;
    if (areNamed && name !== found.name) text += `: ${clipped(name)}`;
    return room.tag(point, text, colour, "project");
  });
}

function junctionNames({ view, blamed, found, supplies }, { at, inside }, room, budget) {
  const { pressures, limits = [] } = view;

  function urgency({ key, n }) {
    if (blamed.has(key)) return URGENCY.blamed;
    if (limits[n] === AT_MIN) return URGENCY.atMin;
    if (supplies.has(n)) return URGENCY.supply;
    if (limits[n] === AT_MAX) return URGENCY.atMax;
    return URGENCY.other;
  }

  const isRoomy = inside.length <= 4 * budget;
  const mostNames = isRoomy ? budget : Math.ceil(budget * budget / inside.length) * 2;
  const mostUrgent = isRoomy ? 8 : 3;
  const isTagged = ({ key }) => found.name && found.keys.has(key);
  const ordered = inside.filter((junction) => !isTagged(junction)).sort((a, b) => urgency(b) - urgency(a));
  const names = [];
  for (const [rank, junction] of ordered.slice(0, 6 * budget).entries()) {
    const isLimiting = urgency(junction) >= URGENCY.atMin;
    const isUrgent = isLimiting && rank < mostUrgent;
    let text = clipped(junction.name || junction.id);
    if (isUrgent && pressures) text += `, ${pressures[junction.n]}`;
    const colour = isLimiting ? RED : INK;
    const label = room.name(at[junction.n], text, colour, isUrgent || inside.length <= budget / 2);
    if (!label) continue;
    names.push(label);
    if (names.length >= mostNames) break;
  }
  return names;
}
