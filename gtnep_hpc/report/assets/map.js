// The map of one answer, with its search, its colours and its legend.
const STAGE_COLOURS = [ORANGE, "#8655b5", "#128c8c", "#8a6d1d", "#c2378f", BLUE, GREEN];
const COLOURINGS = { pressure: "pressure", margin: "margin", speed: "gas speed" };
const MOST_MATCHES = 12, REACH_PX = 9;
const liveMaps = new Set();

// A map learns its width only once it is on the page. Call this after adding maps.
function fitMaps() {
  for (const port of liveMaps) {
    if (!port.element.isConnected) liveMaps.delete(port);
    else if (port.width !== port.element.parentElement.clientWidth) port.resize();
  }
}
addEventListener("resize", fitMaps);
matchMedia("print").addEventListener("change", fitMaps);

// Returns the map's elements, and a function that finds the arcs and junctions with some keys on it.
function networkMap(drawing, view, answer, tallest, startsAtOutage = false) {
  const network = unpacked(drawing);
  const scene = preparedScene(network, view, answer);
  const span = [0, 1].map((axis) => largest(network.junctions.map(({ place }) => place[axis]), 0.01));
  const port = new Viewport(span, () => picture(scene, port), tallest);
  const frame = html("div", { class: "map" }, port.element, hoverBox(port, scene, network));
  const key = html("div", { class: "legend" }, mapLegend(scene));
  liveMaps.add(port);
  if (startsAtOutage && view.outage) port.onFirstSize = () => approach([view.outage]);

  function placesOf(element) {
    if (element.place) return [element.place];
    return [element.start, element.end].map((n) => network.junctions[n].place);
  }

  function approach(keys) {
    const elements = keys.map((key) => scene.byKey.get(key)).filter(Boolean);
    port.showPoints(elements.flatMap(placesOf), Math.min(network.junctions.length / 60, 50));
  }

  function find(keys, name) {
    scene.found = { keys: new Set(keys), name };
    approach(keys);
    tools.scrollIntoView({ block: "nearest" });
    frame.scrollIntoView({ block: "nearest" });
  }

  function showAll() {
    scene.found = { keys: new Set() };
    port.zoomBy(0);
  }

  function recolour(by) {
    scene.colours = colouring(by, network, view);
    key.replaceChildren(...mapLegend(scene));
    port.redraw();
  }

  const button = (text, title, onclick) => html("button", { title, "aria-label": title, onclick }, text);
  const tools = html("div", { class: "tools" }, searchBox(scene, find));
  if (view.flows) tools.append(colourChoice(recolour));
  tools.append(
    html("span", { class: "hint" }, "Drag to move, point for values. After a click, the wheel zooms."),
    html("span", {},
      button("+", "Zoom in", () => port.zoomBy(2)),
      button("−", "Zoom out", () => port.zoomBy(0.5)),
      button("All", "Show all", showAll)));
  const parts = [tools, frame, key];
  if (view.note) parts.push(note(view.note));
  return { parts, find };
}

// Gives names to the columns of a drawing, once for all its views.
function unpacked(drawing) {
  drawing.named ??= {
    ...drawing,
    junctions: drawing.junctions.map(([id, name, x, y, range, isMillibar], n) =>
      ({ n, key: `junction:${id}`, id, name, place: [x, y], range, isMillibar })),
    arcs: drawing.arcs.map(([key, kind, start, end, isCandidate, name, replaces], n) =>
      ({ n, key, kind, start, end, isCandidate, name, replaces })),
  };
  return drawing.named;
}

function preparedScene(network, view, answer) {
  const byKey = new Map([...network.junctions, ...network.arcs].map((element) => [element.key, element]));
  const stages = answer.stages.filter(([, added]) => added.length);
  const stageColour = (n) => STAGE_COLOURS[Math.max(n, 0) % STAGE_COLOURS.length];
  const projects = answer.projects.map(([name, keys], n) => ({
    number: n + 1, name, keys,
    pieces: keys.map((key) => byKey.get(key)),
    colour: stageColour(stages.findIndex(([, added]) => added.includes(keys[0]))),
  }));
  const built = new Map(projects.flatMap((project) => project.keys.map((key) => [key, project])));
  const replaced = new Set(projects.flatMap(({ pieces }) => pieces.map((arc) => arc.replaces)).filter(Boolean));
  const pairOf = ({ start, end }) => `${Math.min(start, end)} ${Math.max(start, end)}`;
  const existing = new Set(network.arcs.filter((arc) => !arc.isCandidate).map(pairOf));

  function isDrawn(arc) {
    if (!arc.isCandidate) return !replaced.has(arc.key);
    return built.has(arc.key) || !existing.has(pairOf(arc));  // an unbuilt loop would only blur its pipe
  }

  function builtLegend() {
    if (stages.length) return stages.map(([stress], n) => ["━", stageColour(n), `add by ${stress} % stress`]);
    if (replaced.size) return [["━", ORANGE, "to build or replace"]];
    return [["━", ORANGE, "to build"]];
  }

  return {
    view, byKey, projects, built,
    junctions: network.junctions,
    arcs: network.arcs.filter(isDrawn),
    builtLegend: builtLegend(),
    supplies: new Set(view.supplies),
    blamed: new Set(view.limiting),
    found: { keys: new Set() },
    mostFlow: largest((view.flows ?? []).map(Math.abs), 1e-9),
    colours: colouring("pressure", network, view),
  };
}

function colourChoice(recolour) {
  const options = Object.entries(COLOURINGS).map(([value, text]) => html("option", { value }, text));
  const choice = html("select", { class: "colours" }, options);
  choice.onchange = () => recolour(choice.value);
  return html("label", {}, "Colour by ", choice);
}

function mapLegend({ view, arcs, built, builtLegend, blamed, colours }) {
  const marks = [];
  if (built.size) marks.push(...builtLegend);
  if (view.outage) marks.push(["╍", RED, "out"]);
  if (blamed.size) marks.push(["●", "#efc8ca", "what limits it"]);
  marks.push(["━", GREY, view.flows ? "existing (width: flow)" : "existing"]);
  if (arcs.some((arc) => arc.isCandidate && !built.has(arc.key))) marks.push(["╌", GREY, "not built"]);
  if (arcs.some((arc) => arc.kind === "compressor")) marks.push(["◇", INK, "compressor"]);
  marks.push(["□", GREEN, "supply"]);
  if (view.limits?.includes(AT_MIN)) marks.push(["▽", RED, "at its lowest pressure"]);
  if (view.limits?.includes(AT_MAX)) marks.push(["△", RED, "at its highest pressure"]);
  const ramps = colours.ramps.map(([ramp, low, high]) => {
    const stops = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1].map(ramp);
    const bar = html("i", { class: "ramp", style: `background:linear-gradient(90deg,${stops})` });
    return html("span", {}, low, bar, high);
  });
  return [...legend(marks), ...ramps];
}

// The box that follows the pointer, with the values of the junction or arc beneath it.
function hoverBox(port, scene, network) {
  const box = html("div", { class: "hover", hidden: "" });
  port.element.addEventListener("pointermove", (event) => {
    const [x, y] = port.pointer(event);
    const element = event.buttons ? null : nearestTo(scene, port.fromScreen([x, y]), REACH_PX / port.scale);
    box.hidden = !element;
    if (!element) return;
    box.textContent = element.place ? junctionValues(element, scene.view) : arcValues(element, scene, network);
    box.style.left = `${Math.max(Math.min(x + 14, port.width - box.offsetWidth), 0)}px`;
    const top = y > port.height / 2 ? y - box.offsetHeight - 10 : y + 16;
    box.style.top = `${top}px`;
  });
  port.element.onpointerleave = () => { box.hidden = true; };
  return box;
}

// The junction within reach of a point, or else the arc. Of a loop and its pipe, that is the loop.
function nearestTo({ junctions, arcs }, [x, y], reach) {
  function nearest(elements, distanceOf) {
    let best = null;
    let least = reach;
    for (const element of elements) {
      let distance = distanceOf(element);
      if (element.isCandidate) distance *= 0.99;
      if (distance < least) {
        best = element;
        least = distance;
      }
    }
    return best;
  }

  function distanceToArc({ start, end }) {
    const [x1, y1] = junctions[start].place;
    const [x2, y2] = junctions[end].place;
    const dx = x2 - x1, dy = y2 - y1;
    const along = clamped(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0, 1);
    return Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
  }

  return nearest(junctions, ({ place }) => Math.hypot(place[0] - x, place[1] - y)) ?? nearest(arcs, distanceToArc);
}

const placeName = ({ id, name }) => (name && name !== id ? `${name} (${id})` : id);
const arcName = ({ key, name }) => (key.endsWith(`:${name}`) ? key : `${name} (${key})`);

function junctionValues(junction, { pressures, margins, marginUnit }) {
  const lines = [placeName(junction)];
  if (pressures) lines.push(`${pressures[junction.n]}, ${margins[junction.n]} ${marginUnit} above its minimum`);
  lines.push(`limits ${junction.range}`);
  return lines.join("\n");
}

function arcValues(arc, { view, built }, { flowUnit, speedUnit }) {
  const lines = [arcName(arc)];
  if (arc.key === view.outage) {
    lines.push("out");
  } else if (built.has(arc.key)) {
    const work = arc.replaces ? `replaces ${arc.replaces}` : "to build";
    lines.push(`project ${built.get(arc.key).number}, ${work}`);
  } else if (arc.isCandidate) {
    lines.push("not built");
  }
  if (view.flows) {
    let flow = `${Math.abs(view.flows[arc.n]).toLocaleString("en", { maximumSignificantDigits: 4 })} ${flowUnit}`;
    if (view.speeds[arc.n]) flow += ` at ${view.speeds[arc.n]} ${speedUnit}`;
    lines.push(flow);
  }
  return lines.join("\n");
}

// Offers projects, junctions and arcs whose name or id holds the typed text; exact matches come first.
function searchBox(scene, find) {
  const input = html("input", { type: "search", placeholder: "Find a name or id", "aria-label": "Find a name or id" });
  const list = html("ul", { class: "matches", hidden: "" });
  let index = null;
  let matches = [];

  function choose({ keys, name }) {
    list.hidden = true;
    find(keys, name);
  }

  input.oninput = () => {
    index ??= searchIndex(scene);
    const wanted = folded(input.value.trim());
    const found = index.filter((entry) => wanted && entry.whole.includes(wanted));
    const isExact = (entry) => entry.exact.includes(wanted);
    matches = [...found.filter(isExact), ...found.filter((entry) => !isExact(entry))];
    list.replaceChildren(...matches.slice(0, MOST_MATCHES).map((match) =>
      html("li", { class: "pick", onclick: () => choose(match) }, match.text)));
    const rest = matches.length - MOST_MATCHES;
    if (rest > 0) list.append(html("li", {}, `and ${rest.toLocaleString("en")} more`));
    if (!matches.length) list.append(html("li", {}, "Nothing has that name."));
    list.hidden = !wanted;
  };
  input.onkeydown = (event) => { if (event.key === "Enter" && matches.length) choose(matches[0]); };
  input.onblur = () => { list.hidden = true; };
  list.onmousedown = (event) => event.preventDefault();  // or the list would close before the click
  return html("span", { class: "search" }, input, list);
}

// Text without capitals and accents.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function searchIndex({ projects, junctions, arcs }) {
  const entry = (text, name, keys, ids) => ({ text, name, keys, whole: folded(text), exact: [name, ...ids].map(folded) });
  const idOf = ({ key }) => key.slice(key.indexOf(":") + 1);
  return [
    ...projects.map(({ number, name, keys }) => entry(`Project ${number}: ${name}`, name, keys, [])),
    ...junctions.map((junction) => entry(placeName(junction), junction.name || junction.id, [junction.key], [junction.id])),
    ...arcs.map((arc) => entry(arcName(arc), arc.name, [arc.key], [arc.key, idOf(arc)])),
  ];
}
