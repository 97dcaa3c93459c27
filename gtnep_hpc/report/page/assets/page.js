// Fills the page, and keeps it in step with the chosen network and task.
const report = JSON.parse(byId("content").textContent);
const { tasks, instances, details } = report;
const MOST_ROWS = 300;
const describe = (task) => `${task.instance} at ${task.stress} % stress, ${task.method}`;
const status = (task) => `${report.symbols[task.status]} ${task.status}${task.state === "finished" ? "" : ` (${task.state})`}`;
const percent = (gap) => (gap === null ? "–" : `${(100 * gap).toFixed(2)} %`);
const currentInstance = () => instances[byId("instance").value];

function showPlan(number) {
  const task = tasks[number], detail = details[number], { candidates, buildColumns, currency } = currentInstance();
  const amount = (value) => `${money(value)} ${currency}`.trim();
  const cost = task.upper === null ? "" : `, cost ${amount(task.upper)}`;
  const bound = task.status === "optimal" || task.lower === null ? "" : `, lower bound ${amount(task.lower)}`;
  show("verdict", `${task.instance} at ${task.stress} % stress: ${task.status}${cost}${bound}`);
  show("explanation", `${report.explanations[task.status]} ${task.message}`);
  show("map", detail ? networkMap(report.maps[detail.view.map], detail.view, { built: inOneColour(task.built), limiting: task.limiting })
    : html("p", {}, "This page holds maps for a sample of the tasks. For this one, run gtnep report with --instance and --stress."));
  const rows = (task.built ?? []).map((key) => candidates[key]);
  show("builds", rows.length ? titledSheet({ title: `To build, for ${amount(task.upper)}`, columns: buildColumns, rows })
    : html("h3", {}, task.built ? "Nothing needs to be built." : "There is no plan."));
  // Beside the map there is room for the hardest-worked too, unless much is built.
  const sheets = detail?.sheets ?? [], beside = rows.length > 3 ? 1 : sheets.length;
  show("strains", sheets.slice(0, beside).map(titledSheet), sheets.length ? html("p", { class: "note" }, report.oneOfMany) : []);
  show("more-strains", sheets.slice(beside).map((sheet) => html("section", { class: sheets.length > 2 ? "" : "wide" }, titledSheet(sheet))));
  show("bounds", boundsPlot(detail?.history, task.seconds));
}

function showTasks(chosen) {
  const all = currentInstance().tasks, first = Math.max(all.indexOf(chosen) - MOST_ROWS / 2, 0);
  const numbers = all.slice(first, first + MOST_ROWS), hasPaper = numbers.some((n) => tasks[n].paper);
  const columns = [">Stress %", "Method", "Solver", "Status", ">Cost", ">Lower bound", ">Gap", ">Model's objective", ">Seconds"];
  show("tasks", table(hasPaper ? [...columns, ">Paper"] : columns, numbers.map((n) => {
    const task = tasks[n];
    const cells = [`${task.stress}`, task.method, task.solver, status(task), money(task.upper), money(task.lower),
      percent(task.gap), money(task.objective), task.seconds.toFixed(1)];
    return [{ class: n === chosen ? "pick chosen" : "pick", onclick: () => chooseTask(n) }, hasPaper ? [...cells, task.paper ?? "–"] : cells];
  })));
  const box = byId("tasks"), row = box.querySelector(".chosen");
  const below = row.getBoundingClientRect().top - box.getBoundingClientRect().top;
  if (below < row.offsetHeight || below > box.clientHeight - row.offsetHeight) box.scrollTop += below - box.clientHeight / 2;
  const cut = all.length > MOST_ROWS ? `The ${numbers.length} around the chosen task, of ${all.length}. ` : "";
  show("key", `${cut}Click a row to see its plan. ${hasPaper ? report.paperNote : ""}`);
}

function chooseTask(number) {
  byId("task").value = number;
  showPlan(number);
  showTasks(number);
  show("cost", costPlot(currentInstance().levels, tasks[number].stress, chooseTask));
}

// The opening view is the dearest plan that has a map: it has the most to show.
const dearest = (numbers) => numbers.reduce((best, n) => {
  const worth = (k) => (details[k] ? (tasks[k].upper ?? -1) : -2);
  return worth(n) > worth(best) ? n : best;
});

function chooseInstance() {
  const instance = currentInstance();
  show("task", instance.tasks.map((n) => html("option", { value: n }, `${tasks[n].stress} %, ${tasks[n].method}: ${tasks[n].status}`)));
  show("matrix", buildMatrix(instance, tasks, chooseTask));
  const general = "Steady state and one gas.";
  show("assumptions", [general, ...instance.assumptions].map((text) => html("li", {}, text)));
  chooseTask(dearest(instance.tasks));
}

function showAlerts() {
  byId("warnings").hidden = !report.warnings.length;
  byId("warnings").append(bullets(report.warnings));
  byId("remarks").hidden = !Object.keys(report.remarks).length;
  show("remarks", Object.entries(report.remarks).map(([why, items]) => [html("h3", {}, why), html("div", { class: "scroll short" }, bullets(items))]));
  const errors = tasks.filter((task) => task.status === "error").map((task) => `${describe(task)}: ${task.message}`);
  const alerts = [...report.conflicts.map((text) => `Conflict: ${text}`), ...errors];
  byId("alerts").hidden = !alerts.length;
  fill(byId("alerts").querySelector("ul"), { class: "scroll short" }, [alerts.map((text) => html("li", {}, text))]);
  const counts = Object.keys(report.symbols).map((name) => [tasks.filter((task) => task.status === name).length, name]);
  const listed = counts.filter(([count]) => count).map((pair) => pair.join(" ")).join(", ");
  if (tasks.length === 1) show("summary", `Solved by ${tasks[0].method} on ${tasks[0].solver}, in ${tasks[0].seconds.toFixed(1)} s.`);
  else if (tasks.length || !report.studies.length) {
    show("summary", `${tasks.length} tasks: ${listed || "none has started"}. ${report.conflicts.length || "No"} conflicts between results.`);
  }
}

function showProvenance() {
  show("runs", report.runs.map((run) => html("details", report.runs.length === 1 ? { open: "" } : {},
    html("summary", {}, `${run.job_name}, started ${run.started} on ${run.host} (${run.backend} back end)`),
    html("p", {}, `${run.platform}; ${Object.entries(JSON.parse(run.versions)).map((pair) => pair.join(" ")).join(", ")}`),
    run.job ? html("pre", { class: "scroll short" }, run.job) : null)));
}

document.title = `Expansion plan${tasks.length === 1 ? "" : "s"}: ${report.title}`;
for (const part of document.querySelectorAll("[data-least-tasks]")) part.hidden = tasks.length < part.dataset.leastTasks;
byId("runs").parentElement.hidden = !report.runs.length;
show("studies", report.studies.map((study) => studySections(study, report.maps)));
show("title", document.title);
showAlerts();
showProvenance();
show("profile", profilePlot(report.profiles));
show("timeline", timeline(tasks, describe));
show("instance", instances.map((instance, n) => html("option", { value: n }, instance.name)));
byId("instance").onchange = chooseInstance;
byId("task").onchange = () => chooseTask(Number(byId("task").value));
if (instances.length) {
  byId("instance").value = instances.findIndex((i) => i.levels.length === largest(instances.map((j) => j.levels.length)));
  chooseInstance();
}
