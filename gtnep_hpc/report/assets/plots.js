// The plots, each a function from the report's content to elements.
const withLegend = (drawing, items) => [drawing, html("div", { class: "legend" }, legend(items))];
const costLabel = (currency) => (currency ? `cost (${currency})` : "cost");

function costPlot({ levels, currency }, chosenStress, choose) {
  const top = 1.12 * largest(levels.flatMap(([, lower, upper]) => [lower, upper]), 0) || 1;
  const frame = axes({ x: [levels[0][0], levels.at(-1)[0]], top, xLabel: "stress (%)", yLabel: costLabel(currency) });
  const { drawing, x, y } = frame;
  const band = levels.slice(1).map(([stress, lower, upper], n) => {
    const [before, lowerBefore, upperBefore] = levels[n];
    if (lower === null || lowerBefore === null) return "";
    return `M${x(before)} ${y(lowerBefore)}V${y(upperBefore ?? top)}L${x(stress)} ${y(upper ?? top)}V${y(lower)}Z`;
  });
  const marks = sampled(levels, 120).map(([stress, lower, upper, infeasible, task]) => {
    const pick = { class: "pick", onclick: () => choose(task) };
    if (infeasible) {
      return svg("text", { ...pick, x: x(stress), y: y(top) + 12, "text-anchor": "middle", style: `fill:${RED};font-size:17px` },
        "✕", tip(`${stress} %: infeasible`));
    }
    return upper === null && lower === null ? null : svg("circle",
      { ...pick, cx: x(stress), cy: y(upper ?? lower), r: 4.5, stroke: BLUE, fill: upper === null ? "#fff" : BLUE },
      tip(`${stress} %: plan ${money(upper)}, bound ${money(lower)}`));
  });
  fill(drawing, {}, [
    svg("line", { x1: x(chosenStress), x2: x(chosenStress), y1: y(0), y2: y(top), stroke: ORANGE, opacity: 0.35, "stroke-width": 7 }),
    svg("path", { d: band.join(""), fill: BLUE, opacity: 0.18 }),
    curve(frame, levels.map(([stress, lower]) => [stress, lower]), BLUE, { dashed: true }),
    curve(frame, levels.map(([stress, , upper]) => [stress, upper]), BLUE),
    marks]);
  return withLegend(drawing, [["●", BLUE, "checked plan"], ["╌", BLUE, "proven lower bound"], ["✕", RED, "infeasible"]]);
}

// The instances are one network at several shares of hydrogen. Each share has a curve of its own.
function hydrogenPlot(instances, choose) {
  const every = instances.flatMap(({ levels }) => levels), stresses = every.map(([stress]) => stress);
  const top = 1.12 * largest(every.map(([, , upper]) => upper), 0) || 1, colour = (n) => PALETTE[n % PALETTE.length];
  const frame = axes({ x: [smallest(stresses), largest(stresses)], top, xLabel: "stress (%)", yLabel: costLabel(instances[0].currency) });
  instances.forEach((instance, n) => fill(frame.drawing, {}, [
    curve(frame, instance.levels.map(([stress, , upper]) => [stress, upper]), colour(n)),
    sampled(instance.levels, 120).map(([stress, , upper, infeasible, task]) => {
      const pick = { class: "pick", onclick: () => choose(instance, task) }, which = `${instance.hydrogen} % hydrogen at ${stress} %`;
      if (infeasible) return svg("text", { ...pick, x: frame.x(stress), y: frame.y(top) + 10 + 11 * n, "text-anchor": "middle", fill: colour(n) }, "✕", tip(`${which}: infeasible`));
      return upper === null ? null : svg("circle", { ...pick, cx: frame.x(stress), cy: frame.y(upper), r: 4, fill: colour(n) }, tip(`${which}: plan ${money(upper)}`));
    })]));
  return withLegend(frame.drawing, [...instances.map(({ hydrogen }, n) => ["━", colour(n), `${hydrogen} % hydrogen`]), ["✕", GREY, "infeasible"]]);
}

function boundsPlot(history, seconds, currency) {
  if (!history?.some(([, lower, upper]) => lower !== null || upper !== null)) return html("p", {}, "No bounds to show.");
  const points = [...history, [seconds, ...history.at(-1).slice(1)]];
  const top = 1.1 * largest(points.flatMap((point) => point.slice(1)), 0);
  const frame = axes({ x: [0, largest(points.map(([time]) => time))], top, xLabel: "seconds", yLabel: costLabel(currency) });
  for (const [column, colour] of [[2, ORANGE], [1, BLUE]]) {
    frame.drawing.append(curve(frame, points.map((point) => [point[0], point[column]]), colour, { steps: true }));
  }
  return withLegend(frame.drawing, [["━", ORANGE, "checked plan"], ["━", BLUE, "proven lower bound"]]);
}

function profilePlot(profiles) {
  const methods = Object.entries(profiles), colour = (n) => PALETTE[n % PALETTE.length];
  if (!methods.length) return html("p", {}, "No exact method was run.");
  const frame = axes({ x: [1, methods[0][1].at(-1)[0]], top: 1.04, logarithmic: true,
    xLabel: "multiple of the fastest time", yLabel: "share closed" });
  methods.forEach(([, steps], n) => frame.drawing.append(curve(frame, steps, colour(n), { steps: true })));
  return withLegend(frame.drawing, methods.map(([name], n) => ["━", colour(n), name]));
}

function buildMatrix(instance, tasks, choose) {
  const planned = instance.levels.filter(([, , upper]) => upper !== null);
  const plans = planned.map((level) => new Set(tasks[level[4]].built));
  const building = plans.filter((plan) => plan.size).length;
  if (!building) return html("p", {}, "No plan builds anything.");
  const columns = sampled([...planned.keys()], 12);
  const counted = Object.keys(instance.candidates)
    .map((key) => [key, plans.filter((plan) => plan.has(key)).length])
    .filter(([, count]) => count).sort((a, b) => b[1] - a[1]);
  const isCrowded = columns.length * largest(columns.map((n) => `${planned[n][0]}`.length)) > 36;
  return html("table", { class: isCrowded ? "crowded" : "" },
    columns.length < planned.length ? html("caption", {}, `${columns.length} of ${planned.length} levels, evenly spaced`) : [],
    html("tr", {}, html("th", { class: "name" }, "Candidate"),
      columns.map((n) => html("th", { class: "pick", onclick: () => choose(planned[n][4]) }, `${planned[n][0]}`))),
    counted.slice(0, 500).map(([key, count]) => html("tr", { class: count === building ? "always" : "" },
      html("td", { class: "name", title: key }, `${key.replace(/^ne_\w+?:/, "")}: ${instance.candidates[key].slice(1, 3).join(" – ")}`),
      columns.map((n) => html("td", plans[n].has(key) ? { class: "built", title: "built" } : {})))));
}

function timeline(tasks, describe) {
  const ran = tasks.filter((task) => task.span.length === 2).sort((a, b) => a.span[0] - b.span[0]);
  if (!ran.length) return html("p", {}, "No task has run.");
  const lanes = new Map();  // by worker: when each of its lanes is free again
  let [idle, reached] = [ran[0].span[0], ran[0].span[0]];
  const bars = ran.map((task) => {
    if (task.span[0] - reached > 60) idle += task.span[0] - reached;
    reached = Math.max(reached, task.span[1]);
    if (!lanes.has(task.worker)) lanes.set(task.worker, []);
    const free = lanes.get(task.worker), found = free.findIndex((time) => time <= task.span[0]);
    const lane = found < 0 ? free.length : found;
    free[lane] = task.span[1];
    return { task, lane, from: task.span[0] - idle, to: task.span[1] - idle };
  });
  const firstRow = new Map();
  let rows = 0;
  for (const worker of [...lanes.keys()].sort()) [rows] = [rows + lanes.get(worker).length, firstRow.set(worker, rows)];
  const end = reached - idle || 1, x = (time) => 190 + 990 * time / end;
  const colours = { optimal: BLUE, infeasible: GREY, error: RED };
  const drawing = svg("svg", { viewBox: `0 0 1200 ${18 * rows + 22}` },
    [...firstRow].map(([worker, row]) => svg("text", { x: 182, y: 18 * row + 12, "text-anchor": "end" }, worker.slice(-26))),
    ticks(0, end).map((t) => svg("text", { x: x(t), y: 18 * rows + 15, "text-anchor": "middle" }, `${t.toLocaleString("en")} s`)),
    bars.map(({ task, lane, from, to }) => svg("rect", {
      x: x(from), y: 18 * (firstRow.get(task.worker) + lane), width: Math.max(x(to) - x(from) - 1, 0.5), height: 15,
      fill: colours[task.status] ?? ORANGE }, tip(describe(task)))));
  return withLegend(drawing, [["■", BLUE, "optimal"], ["■", GREY, "infeasible"], ["■", ORANGE, "open"], ["■", RED, "error"]]);
}
