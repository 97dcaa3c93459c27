// The map of one task: what is built, flows, pressures, and the junctions at their limits.
const pressureColour = (share) => `hsl(${Math.round(175 + 55 * share)} 65% ${Math.round(80 - 55 * share)}%)`;

function networkMap({ junctions, arcs }, details, built) {
  const { pressures, flows, limits } = details, supplies = new Set(details.supplies);
  const [spanX, spanY] = [2, 3].map((axis) => largest(junctions.map((junction) => junction[axis]), 0.01));
  const scale = Math.min(600 / spanX, 500 / spanY), height = spanY * scale + 60;
  const at = junctions.map(([, , x, y]) => [360 + (x - spanX / 2) * scale, height - 30 - y * scale]);
  const [low, high] = pressures ? [smallest(pressures), largest(pressures)] : [0, 0];
  const most = largest((flows ?? []).map(Math.abs), 1e-9);
  const size = junctions.length > 1000 ? 0.35 : junctions.length > 100 ? 0.45 : 1;
  const existing = new Set(arcs.filter((arc) => !arc[4]).map(([, , a, b]) => `${Math.min(a, b)} ${Math.max(a, b)}`));

  function arcShape([key, kind, start, end, isCandidate], n, zoom) {
    const flow = flows?.[n] ?? 0, isBuilt = built.has(key), pair = `${Math.min(start, end)} ${Math.max(start, end)}`;
    if (isCandidate && !isBuilt && existing.has(pair)) return null;  // an unbuilt loop would only blur its pipe
    const [[x1, y1], [x2, y2]] = flow < 0 ? [at[end], at[start]] : [at[start], at[end]];
    const colour = isBuilt ? ORANGE : isCandidate ? "#c5ccd4" : GREY, unit = size / zoom;
    const width = (1.1 + (1 + 4 * size) * Math.sqrt(Math.abs(flow) / most)) / zoom + (isBuilt ? (existing.has(pair) ? 7 : 2) / zoom : 0);
    const middle = `translate(${(x1 + x2) / 2} ${(y1 + y2) / 2}) rotate(${Math.atan2(y2 - y1, x2 - x1) * 180 / Math.PI}) scale(${unit})`;
    const hasArrow = Math.abs(flow) > 1e-4 * most && Math.hypot(x2 - x1, y2 - y1) * zoom > 28;
    return svg("g", { class: isBuilt ? "built" : "" },
      tip(`${key}${isCandidate ? (isBuilt ? ", to build" : ", not built") : ""}${flows ? `: ${Math.abs(flow)} kg/s` : ""}`),
      svg("line", { x1, y1, x2, y2, stroke: colour, "stroke-width": width, "stroke-linecap": "round",
        "stroke-dasharray": isCandidate && !isBuilt ? `${4 / zoom} ${5 / zoom}` : "none" }),
      kind === "compressor" ? svg("path", { d: "M-8 0L0-8L8 0L0 8Z", transform: middle, fill: isBuilt ? ORANGE : "#fff",
        stroke: isCandidate && !isBuilt ? colour : "#1d2733", "stroke-width": 1.3 })
        : hasArrow ? svg("path", { d: "M-4-4.5L5 0L-4 4.5Z", transform: middle, fill: "#45525f" }) : null);
  }

  function junctionShape([id, name, , , least, greatest], n, zoom) {
    const fillColour = pressures ? pressureColour((pressures[n] - low) / (high - low || 1)) : "#fff";
    const outline = { fill: fillColour, stroke: supplies.has(n) ? GREEN : "#45525f", "stroke-width": supplies.has(n) ? 2.5 : 0.8 };
    return svg("g", { transform: `translate(${at[n]}) scale(${size / zoom})` },
      tip(`${id} ${name}: ${pressures ? `${pressures[n]} bar, ` : ""}limits ${least.toFixed(2)} to ${greatest.toFixed(2)} bar`),
      limits[n] ? svg("path", { d: `M-14 ${8 * limits[n]}H14L0 ${-16 * limits[n]}Z`, fill: "none", stroke: RED, "stroke-width": 1.8 }) : null,
      supplies.has(n) ? svg("rect", { x: -6, y: -6, width: 12, height: 12, ...outline }) : svg("circle", { r: 5.5, ...outline }));
  }

  // Names go where they cover no other name, the junctions at their limits first.
  function labels(zoom) {
    if (junctions.length > 60 * zoom * zoom) return [];
    const taken = [];
    return [...junctions.keys()].sort((a, b) => Math.abs(limits[b]) - Math.abs(limits[a])).map((n) => {
      const text = (junctions[n][1] || junctions[n][0]).slice(0, 16), [x, y] = at[n].map((v) => v * zoom);
      const right = x + 12 + 6 * text.length;
      if (junctions[n][1].length > 16 || taken.some(([a, b, c]) => x < c && a < right && Math.abs(b - y) < 13)) return null;
      taken.push([x, y, right]);
      return svg("text", { x: (x + 9) / zoom, y: (y - 7) / zoom, "font-size": 11 / zoom, "stroke-width": 3 / zoom }, text);
    });
  }

  // A short new pipe would vanish under its junctions.
  function rings(zoom) {
    return arcs.filter(([key]) => built.has(key)).map(([, , start, end]) => {
      const [[x1, y1], [x2, y2]] = [at[start], at[end]];
      return Math.hypot(x2 - x1, y2 - y1) * zoom > 14 ? null : svg("circle", { cx: (x1 + x2) / 2, cy: (y1 + y2) / 2,
        r: 10 / zoom, fill: "none", stroke: ORANGE, "stroke-width": 2.5 / zoom, "pointer-events": "none" });
    });
  }

  const order = [...arcs.keys()].sort((a, b) => built.has(arcs[b][0]) - built.has(arcs[a][0]));
  const drawing = zoomable(720, height, (zoom) => [
    order.map((n) => arcShape(arcs[n], n, zoom)), junctions.map((junction, n) => junctionShape(junction, n, zoom)),
    rings(zoom), labels(zoom)]);
  const key = legend([["━○", ORANGE, "to build"], ["━", GREY, "existing (width: flow)"], ["╌", GREY, "not built"],
    ["◇", "#1d2733", "compressor"], ["□", GREEN, "supply"], ["▽", RED, "within 1 % of its lowest pressure"], ["△", RED, "of its highest"]]);
  if (pressures) {
    const ramp = `background:linear-gradient(90deg,${[0, 0.5, 1].map(pressureColour)})`;
    key.push(html("span", {}, low.toFixed(0), html("i", { class: "ramp", style: ramp }), `${high.toFixed(0)} bar`));
  }
  return { drawing, key: [...key, html("span", {}, "Double-click to zoom (with Shift: out), drag to move, point for values.")] };
}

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
