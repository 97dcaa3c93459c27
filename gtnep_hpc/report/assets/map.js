// The map of one answer, with its search, its colours and its legend.
const STAGE_COLOURS = [ORANGE, "#8655b5", "#128c8c", "#8a6d1d", "#c2378f", BLUE, GREEN];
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

// Gives names to the columns of a drawing, once for all its views.
function unpacked(drawing) {
  drawing.named ??= {
    ...drawing,
    junctions: drawing.junctions.map(([id, name, x, y, range, isMillibar], n) => ({ n, key: `junction:${id}`, id, name, place: [x, y], range, isMillibar })),
    arcs: drawing.arcs.map(([key, kind, start, end, isCandidate, name, replaces], n) => ({ n, key, kind, start, end, isCandidate, name, replaces })),
  };
  return drawing.named;
}

function preparedScene(network, view, answer) {
  const byKey = new Map([...network.junctions, ...network.arcs].map((element) => [element.key, element]));
  const stages = answer.stages.filter(([, added]) => added.length);
  const stageColour = (n) => STAGE_COLOURS[Math.max(n, 0) % STAGE_COLOURS.length];
  const projects = answer.projects.map(([name, keys], n) => ({ number: n + 1, name, keys, pieces: keys.map((key) => byKey.get(key)),
    colour: stageColour(stages.findIndex(([, added]) => added.includes(keys[0]))) }));
  const built = new Map(projects.flatMap((project) => project.keys.map((key) => [key, project])));
  const replaced = new Set(projects.flatMap(({ pieces }) => pieces.map((arc) => arc.replaces)).filter(Boolean));
  const pairOf = ({ start, end }) => `${Math.min(start, end)} ${Math.max(start, end)}`;
  const existing = new Set(network.arcs.filter((arc) => !arc.isCandidate).map(pairOf));
  return {
    view, byKey, projects, built, junctions: network.junctions,
    // An unbuilt loop would only blur its pipe.
    arcs: network.arcs.filter((arc) => (arc.isCandidate ? built.has(arc.key) || !existing.has(pairOf(arc)) : !replaced.has(arc.key))),
    builtKey: stages.length ? stages.map(([stress], n) => ["━", stageColour(n), `add by ${stress} % stress`])
      : [["━", ORANGE, replaced.size ? "to build or replace" : "to build"]],
    supplies: new Set(view.supplies), blamed: new Set(view.limiting), found: { keys: new Set() },
    mostFlow: largest((view.flows ?? []).map(Math.abs), 1e-9), colours: colouring("pressure", network, view),
  };
}

// Returns the map's elements, and a function that finds the arcs and junctions with some keys on it.
function networkMap(drawing, view, answer, tallest, startsAtOutage = false) {
  const network = unpacked(drawing), scene = preparedScene(network, view, answer);
  const span = [0, 1].map((axis) => largest(network.junctions.map(({ place }) => place[axis]), 0.01));
  const port = new Viewport(span, () => picture(scene, port), tallest);
  const hover = html("div", { class: "hover", hidden: "" }), frame = html("div", { class: "map" }, port.element, hover);
  const key = html("div", { class: "legend" }, mapLegend(scene));
  liveMaps.add(port);
  if (startsAtOutage && view.outage) port.onFirstSize = () => approach([view.outage]);

  function approach(keys) {
    const elements = keys.map((key) => scene.byKey.get(key)).filter(Boolean);
    const points = elements.flatMap((element) => (element.place ? [element.place] : [element.start, element.end].map((n) => network.junctions[n].place)));
    port.showPoints(points, Math.min(network.junctions.length / 60, 50));
  }

  function find(keys, name) {
    scene.found = { keys: new Set(keys), name };
    approach(keys);
    tools.scrollIntoView({ block: "nearest" });
    frame.scrollIntoView({ block: "nearest" });
  }

  function recolour(by) {
    scene.colours = colouring(by, network, view);
    key.replaceChildren(...mapLegend(scene));
    port.redraw();
  }

  port.element.addEventListener("pointermove", (event) => {
    const [x, y] = port.pointer(event), element = event.buttons ? null : nearestTo(scene, port.fromScreen([x, y]), REACH_PX / port.scale);
    hover.hidden = !element;
    if (!element) return;
    hover.textContent = valuesOf(element, scene, network);
    hover.style.left = `${Math.max(Math.min(x + 14, port.width - hover.offsetWidth), 0)}px`;
    hover.style.top = `${y > port.height / 2 ? y - hover.offsetHeight - 10 : y + 16}px`;
  });
  port.element.onpointerleave = () => { hover.hidden = true; };
  const choice = html("select", { class: "colours" }, [["pressure", "pressure"], ["margin", "margin"], ["speed", "gas speed"]]
    .map(([value, text]) => html("option", { value }, text)));
  choice.onchange = () => recolour(choice.value);
  const button = (text, title, onclick) => html("button", { title, "aria-label": title, onclick }, text);
  const tools = html("div", { class: "tools" }, searchBox(scene, find), view.flows ? html("label", {}, "Colour by ", choice) : null,
    html("span", { class: "hint" }, "Drag to move, point for values. After a click, the wheel zooms."),
    html("span", {}, button("+", "Zoom in", () => port.zoomBy(2)), button("−", "Zoom out", () => port.zoomBy(0.5)),
      button("All", "Show all", () => { scene.found = { keys: new Set() }; port.zoomBy(0); })));
  return { parts: [tools, frame, key, view.note ? html("p", { class: "note" }, view.note) : null], find };
}

function mapLegend({ view, arcs, built, builtKey, blamed, colours }) {
  const limits = view.limits ?? [];
  const marks = legend([
    ...(built.size ? builtKey : []), view.outage && ["╍", RED, "out"], blamed.size && ["●", "#efc8ca", "what limits it"],
    ["━", GREY, view.flows ? "existing (width: flow)" : "existing"], arcs.some((arc) => arc.isCandidate && !built.has(arc.key)) && ["╌", GREY, "not built"],
    arcs.some((arc) => arc.kind === "compressor") && ["◇", INK, "compressor"], ["□", GREEN, "supply"],
    limits.includes(-1) && ["▽", RED, "at its lowest pressure"], limits.includes(1) && ["△", RED, "at its highest pressure"]].filter(Boolean));
  const gradient = (ramp) => `background:linear-gradient(90deg,${[0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1].map(ramp)})`;
  return [...marks, ...colours.ramps.map(([ramp, low, high]) => html("span", {}, low, html("i", { class: "ramp", style: gradient(ramp) }), high))];
}

// The junction within reach of a point, or else the arc. Of a loop and its pipe, that is the loop.
function nearestTo({ junctions, arcs }, [x, y], reach) {
  const nearest = (elements, distanceOf) => {
    let [best, least] = [null, reach];
    for (const element of elements) {
      const distance = distanceOf(element) * (element.isCandidate ? 0.99 : 1);
      if (distance < least) [best, least] = [element, distance];
    }
    return best;
  };
  return nearest(junctions, ({ place }) => Math.hypot(place[0] - x, place[1] - y)) ?? nearest(arcs, ({ start, end }) => {
    const [[x1, y1], [x2, y2]] = [junctions[start].place, junctions[end].place], [dx, dy] = [x2 - x1, y2 - y1];
    const along = Math.min(Math.max(((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
  });
}

const placeName = ({ id, name }) => (name && name !== id ? `${name} (${id})` : id);
const arcName = ({ key, name }) => (key.endsWith(`:${name}`) ? key : `${name} (${key})`);

function valuesOf(element, { view, built }, { flowUnit, speedUnit }) {
  const { n, key } = element;
  if (element.place) {
    const pressure = view.pressures ? `${view.pressures[n]}, ${view.margins[n]} ${view.marginUnit} above its minimum\n` : "";
    return `${placeName(element)}\n${pressure}limits ${element.range}`;
  }
  const work = element.replaces ? `replaces ${element.replaces}` : "to build";
  const state = key === view.outage ? "out" : built.has(key) ? `project ${built.get(key).number}, ${work}` : element.isCandidate ? "not built" : "";
  const speed = view.speeds?.[n] ? ` at ${view.speeds[n]} ${speedUnit}` : "";
  const flow = view.flows ? `${Math.abs(view.flows[n]).toLocaleString("en", { maximumSignificantDigits: 4 })} ${flowUnit}${speed}` : "";
  return [arcName(element), state, flow].filter(Boolean).join("\n");
}

// Offers projects, junctions and arcs whose name or id holds the typed text; exact matches come first.
function searchBox({ projects, junctions, arcs }, find) {
  const input = html("input", { type: "search", placeholder: "Find a name or id", "aria-label": "Find a name or id" });
  const list = html("ul", { class: "matches", hidden: "" });
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  let entries = null, matches = [];
  const choose = ({ keys, name }) => { list.hidden = true; find(keys, name); };
  input.oninput = () => {
    entries ??= [...projects.map(({ number, name, keys }) => ({ text: `Project ${number}: ${name}`, name, keys, ids: [] })),
      ...junctions.map((junction) => ({ text: placeName(junction), name: junction.name || junction.id, keys: [junction.key], ids: [junction.id] })),
      ...arcs.map((arc) => ({ text: arcName(arc), name: arc.name, keys: [arc.key], ids: [arc.key, arc.key.slice(arc.key.indexOf(":") + 1)] })),
    ].map((entry) => ({ ...entry, whole: plain(entry.text), exact: [entry.name, ...entry.ids].map(plain) }));
    const wanted = plain(input.value.trim()), isExact = (entry) => entry.exact.includes(wanted);
    matches = wanted ? entries.filter((entry) => entry.whole.includes(wanted)).sort((a, b) => isExact(b) - isExact(a)) : [];
    const rest = matches.length - MOST_MATCHES;
    list.replaceChildren(...matches.slice(0, MOST_MATCHES).map((match) => html("li", { class: "pick", onclick: () => choose(match) }, match.text)));
    if (rest > 0 || !matches.length) list.append(html("li", {}, matches.length ? `and ${rest.toLocaleString("en")} more` : "Nothing has that name."));
    list.hidden = !wanted;
  };
  input.onkeydown = (event) => { if (event.key === "Enter" && matches.length) choose(matches[0]); };
  input.onblur = () => { list.hidden = true; };
  list.onmousedown = (event) => event.preventDefault();  // or the list would close before the click
  return html("span", { class: "search" }, input, list);
}
