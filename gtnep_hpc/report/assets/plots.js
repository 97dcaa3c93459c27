// The plots of a sweep, each a function from the report's content to elements.
// A level is [stress, lower bound, cost of the best plan, whether it is infeasible, that plan's task].
const MOST_MARKS = 120;
const TIMELINE_COLOURS = { optimal: BLUE, infeasible: GREY, error: RED };
const IDLE_SECONDS = 60;  // a longer pause is left out of the timeline

const withLegend = (drawing, items) => [drawing, html("div", { class: "legend" }, legend(items))];
const costLabel = (currency) => (currency ? `cost (${currency})` : "cost");
const paletteColour = (n) => PALETTE[n % PALETTE.length];

function costPlot({ levels, currency }, chosenStress, choose) {
  const top = 1.12 * largest(levels.flatMap(([, lower, upper]) => [lower, upper]), 0) || 1;
  const frame = axes({ x: [levels[0][0], levels.at(-1)[0]], top, xLabel: "stress (%)", yLabel: costLabel(currency) });
  const { drawing, x, y } = frame;
  const band = levels.slice(1).map(([stress, lower, upper], n) => {
    const [before, lowerBefore, upperBefore] = levels[n];
    if (lower === null || lowerBefore === null) return "";
    return `M${x(before)} ${y(lowerBefore)}V${y(upperBefore ?? top)}L${x(stress)} ${y(upper ?? top)}V${y(lower)}Z`;
  });

  function mark([stress, lower, upper, infeasible, task]) {
    const pick = { class: "pick", onclick: () => choose(task) };
    if (infeasible) {
      const place = { x: x(stress), y: y(top) + 12, "text-anchor": "middle" };
      return svg("text", { ...pick, ...place, style: `fill:${RED};font-size:17px` }, "✕", tip(`${stress} %: infeasible`));
    }
    if (upper === null && lower === null) return null;
    const inside = upper === null ? "#fff" : BLUE;
    return svg("circle", { ...pick, cx: x(stress), cy: y(upper ?? lower), r: 4.5, stroke: BLUE, fill: inside },
      tip(`${stress} %: plan ${money(upper)}, bound ${money(lower)}`));
  }

  const chosen = { x1: x(chosenStress), x2: x(chosenStress), y1: y(0), y2: y(top) };
  fill(drawing, {}, [
    svg("line", { ...chosen, stroke: ORANGE, opacity: 0.35, "stroke-width": 7 }),
    svg("path", { d: band.join(""), fill: BLUE, opacity: 0.18 }),
    curve(frame, levels.map(([stress, lower]) => [stress, lower]), BLUE, { dashed: true }),
    curve(frame, levels.map(([stress, , upper]) => [stress, upper]), BLUE),
    sampled(levels, MOST_MARKS).map(mark),
  ]);
  return withLegend(drawing, [["●", BLUE, "checked plan"], ["╌", BLUE, "proven lower bound"], ["✕", RED, "infeasible"]]);
}

// The instances are one network at several shares of hydrogen. Each share has a curve of its own.
function hydrogenPlot(instances, choose) {
  const allLevels = instances.flatMap(({ levels }) => levels);
  const stresses = allLevels.map(([stress]) => stress);
  const top = 1.12 * largest(allLevels.map(([, , upper]) => upper), 0) || 1;
  const frame = axes({
    x: [smallest(stresses), largest(stresses)], top, xLabel: "stress (%)", yLabel: costLabel(instances[0].currency),
  });
  const { drawing, x, y } = frame;
  instances.forEach((instance, n) => {
    const colour = paletteColour(n);

    function mark([stress, , upper, infeasible, task]) {
      const pick = { class: "pick", onclick: () => choose(instance, task) };
      const name = `${instance.hydrogen} % hydrogen at ${stress} %`;
      if (infeasible) {
        const place = { x: x(stress), y: y(top) + 10 + 11 * n, "text-anchor": "middle" };
        return svg("text", { ...pick, ...place, fill: colour }, "✕", tip(`${name}: infeasible`));
      }
      if (upper === null) return null;
      return svg("circle", { ...pick, cx: x(stress), cy: y(upper), r: 4, fill: colour }, tip(`${name}: plan ${money(upper)}`));
    }

    const costs = instance.levels.map(([stress, , upper]) => [stress, upper]);
    fill(drawing, {}, [curve(frame, costs, colour), sampled(instance.levels, MOST_MARKS).map(mark)]);
  });
  const shares = instances.map(({ hydrogen }, n) => ["━", paletteColour(n), `${hydrogen} % hydrogen`]);
  return withLegend(drawing, [...shares, ["✕", GREY, "infeasible"]]);
}

function boundsPlot(history, seconds, currency) {
  const hasBounds = history?.some(([, lower, upper]) => lower !== null || upper !== null);
  if (!hasBounds) return html("p", {}, "No bounds to show.");
  const [, lastLower, lastUpper] = history.at(-1);
  const points = [...history, [seconds, lastLower, lastUpper]];
  const top = 1.1 * largest(points.flatMap(([, lower, upper]) => [lower, upper]), 0);
  const frame = axes({ x: [0, largest(points.map(([time]) => time))], top, xLabel: "seconds", yLabel: costLabel(currency) });
  frame.drawing.append(
    curve(frame, points.map(([time, , upper]) => [time, upper]), ORANGE, { steps: true }),
    curve(frame, points.map(([time, lower]) => [time, lower]), BLUE, { steps: true }));
  return withLegend(frame.drawing, [["━", ORANGE, "checked plan"], ["━", BLUE, "proven lower bound"]]);
}

function profilePlot(profiles) {
  const curves = Object.values(profiles);
  if (!curves.length) return html("p", {}, "No exact method was run.");
  const [end] = curves[0].at(-1);  // all of them end at the same multiple
  const frame = axes({
    x: [1, end], top: 1.04, logarithmic: true, xLabel: "multiple of the fastest time", yLabel: "share closed",
  });
  curves.forEach((steps, n) => frame.drawing.append(curve(frame, steps, paletteColour(n), { steps: true })));
  return withLegend(frame.drawing, Object.keys(profiles).map((method, n) => ["━", paletteColour(n), method]));
}

// A row for each candidate that any plan builds, the most often built first, and a column for each level.
function buildMatrix(instance, tasks, choose) {
  const plans = instance.levels
    .filter(([, , upper]) => upper !== null)
    .map(([stress, , , , task]) => ({ label: `${stress}`, task, built: new Set(tasks[task].built) }));
  const building = plans.filter(({ built }) => built.size).length;
  if (!building) return html("p", {}, "No plan builds anything.");
  const columns = sampled(plans, 12);
  const candidates = Object.keys(instance.candidates)
    .map((key) => ({ key, count: plans.filter(({ built }) => built.has(key)).length }))
    .filter(({ count }) => count)
    .sort((a, b) => b.count - a.count);

  function row({ key, count }) {
    const [, from, to] = instance.candidates[key];
    const name = html("td", { class: "name", title: key }, `${key.replace(/^ne_\w+?:/, "")}: ${from} – ${to}`);
    const cells = columns.map(({ built }) => {
      if (built.has(key)) return html("td", { class: "built", title: "built" });
      return html("td");
    });
    const kind = count === building ? "always" : "";
    return html("tr", { class: kind }, name, cells);
  }

  const isCrowded = columns.length * largest(columns.map(({ label }) => label.length)) > 36;
  const matrix = html("table", { class: isCrowded ? "crowded" : "" });
  if (columns.length < plans.length) {
    matrix.append(html("caption", {}, `${columns.length} of ${plans.length} levels, evenly spaced`));
  }
  const headings = columns.map(({ label, task }) => html("th", { class: "pick", onclick: () => choose(task) }, label));
  const header = html("tr", {}, html("th", { class: "name" }, "Candidate"), headings);
  return fill(matrix, {}, [header, candidates.slice(0, 500).map(row)]);
}

function timeline(tasks, describe) {
  const ran = tasks.filter((task) => task.span.length === 2).sort((a, b) => a.span[0] - b.span[0]);
  if (!ran.length) return html("p", {}, "No task has run.");
  const { bars, lanes, seconds } = timelineBars(ran);
  const firstRow = new Map();
  let rows = 0;
  for (const worker of [...lanes.keys()].sort()) {
    firstRow.set(worker, rows);
    rows += lanes.get(worker).length;
  }
  const end = seconds || 1;
  const x = (time) => 190 + 990 * time / end;
  const workerLabel = ([worker, row]) => svg("text", { x: 182, y: 18 * row + 12, "text-anchor": "end" }, worker.slice(-26));
  const tickLabel = (t) => svg("text", { x: x(t), y: 18 * rows + 15, "text-anchor": "middle" }, `${t.toLocaleString("en")} s`);
  const rectangle = ({ task, lane, from, to }) => svg("rect", {
    x: x(from),
    y: 18 * (firstRow.get(task.worker) + lane),
    width: Math.max(x(to) - x(from) - 1, 0.5),
    height: 15,
    fill: TIMELINE_COLOURS[task.status] ?? ORANGE,
  }, tip(describe(task)));
  const drawing = svg("svg", { viewBox: `0 0 1200 ${18 * rows + 22}` },
    [...firstRow].map(workerLabel), ticks(0, end).map(tickLabel), bars.map(rectangle));
  return withLegend(drawing, [["■", BLUE, "optimal"], ["■", GREY, "infeasible"], ["■", ORANGE, "open"], ["■", RED, "error"]]);
}

// Gives each task, in the order of their starts, the first free lane of its worker.
function timelineBars(tasks) {
  const lanes = new Map();  // by worker: when each of its lanes is free again
  let skipped = tasks[0].span[0];
  let reached = skipped;
  const bars = tasks.map((task) => {
    const [started, ended] = task.span;
    if (started - reached > IDLE_SECONDS) skipped += started - reached;
    reached = Math.max(reached, ended);
    if (!lanes.has(task.worker)) lanes.set(task.worker, []);
    const freeAt = lanes.get(task.worker);
    let lane = freeAt.findIndex((time) => time <= started);
    if (lane < 0) lane = freeAt.length;
    freeAt[lane] = ended;
    return { task, lane, from: started - skipped, to: ended - skipped };
  });
  return { bars, lanes, seconds: reached - skipped };
}
