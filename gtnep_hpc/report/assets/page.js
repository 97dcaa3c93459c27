// Fills the page, and keeps it in step with the chosen network and task.
const report = JSON.parse(byId("content").textContent);
const { answers, maps, warnings, tasks = [], instances = [], details = {}, conflicts = [], remarks = {}, runs = [] } = report;
const MOST_ROWS = 300;
const describe = (task) => `${task.title}, ${task.method}`;
const status = (task) => `${report.symbols[task.status]} ${task.status}${task.state === "finished" ? "" : ` (${task.state})`}`;
const percent = (gap) => (gap === null ? "–" : `${(100 * gap).toFixed(2)} %`);
const currentInstance = () => instances[byId("instance").value];

// A task outside the sample has no map and no projects, only the list of its purchases.
function briefSections({ notice, title, outcome, message, built }) {
  const { candidates, buildColumns } = currentInstance();
  const hint = "This page holds maps for a sample of the tasks. For this one, run gtnep report with --instance and --stress.";
  const rows = (built ?? []).map((key) => [candidates[key], [], []]);
  return [section("wide answer", verdictHead({ notice, headline: `${title}: ${outcome}`, explanation: message }), html("p", {}, hint)),
    rows.length ? sheetSection("wide builds", { title: "To build", columns: buildColumns, rows }) : []];
}

function showPlan(number) {
  const task = tasks[number], detail = details[number];
  show("chosen", detail ? answerSections(detail, maps) : briefSections(task));
  show("bounds", boundsPlot(detail?.history, task.seconds, currentInstance().currency));
  fitMaps();
}

function showTasks(chosen) {
  const all = currentInstance().tasks, first = Math.max(all.indexOf(chosen) - MOST_ROWS / 2, 0);
  const numbers = all.slice(first, first + MOST_ROWS), hasPaper = numbers.some((n) => tasks[n].paper);
  const columns = ["Stress %", "Method", "Solver", "Status", "Cost", "Lower bound", "Gap", "Model's objective", "Seconds", ...(hasPaper ? ["Paper"] : [])];
  show("tasks", table(columns.map((name, n) => [name, n < 1 || n > 3]), numbers.map((n) => {
    const task = tasks[n], [cost, bound, objective] = task.costs;
    const cells = [`${task.stress}`, task.method, task.solver, status(task), cost, bound, percent(task.gap), objective, task.seconds.toFixed(1)];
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
  show("cost", costPlot(currentInstance(), tasks[number].stress, chooseTask));
}

// The opening view is the dearest plan that has a map: it has the most to show.
const dearest = (numbers) => numbers.reduce((best, n) => {
  const worth = (k) => (details[k] ? (tasks[k].upper ?? -1) : -2);
  return worth(n) > worth(best) ? n : best;
});

function chooseInstance(task) {
  const instance = currentInstance();
  show("task", instance.tasks.map((n) => html("option", { value: n }, `${tasks[n].stress} %, ${tasks[n].method}: ${tasks[n].status}`)));
  show("matrix", buildMatrix(instance, tasks, chooseTask));
  const blends = instances.filter(({ network }) => network === instance.network).sort((a, b) => a.hydrogen - b.hydrogen);
  byId("blends").parentElement.hidden = new Set(blends.map(({ hydrogen }) => hydrogen)).size < 2;
  show("blends", hydrogenPlot(blends, (blend, number) => { byId("instance").value = instances.indexOf(blend); chooseInstance(number); }));
  chooseTask(task ?? dearest(instance.tasks));
}

function showAlerts() {
  // A lone answer that was cut short says so before all else.
  const notice = answers.length === 1 && !tasks.length ? answers[0].notice : "";
  if (notice) [byId("notice").textContent, answers[0].notice] = [notice, ""];
  byId("notice").hidden = !notice;
  byId("warnings").hidden = !warnings.length;
  byId("warnings").append(bullets(warnings));
  byId("remarks").hidden = !Object.keys(remarks).length;
  show("remarks", Object.entries(remarks).map(([why, items]) => [html("h3", {}, why), html("div", { class: "scroll short" }, bullets(items))]));
  const errors = tasks.filter((task) => task.status === "error").map((task) => `${describe(task)}: ${task.message}`);
  const alerts = [...conflicts.map((text) => `Conflict: ${text}`), ...errors];
  byId("alerts").hidden = !alerts.length;
  fill(byId("alerts").querySelector("ul"), { class: "scroll short" }, [alerts.map((text) => html("li", {}, text))]);
  if (answers.length && !tasks.length) return;
  const counts = Object.keys(report.symbols).map((name) => [tasks.filter((task) => task.status === name).length, name]);
  const listed = counts.filter(([count]) => count).map((pair) => pair.join(" ")).join(", ");
  show("summary", `${tasks.length} tasks: ${listed || "none has started"}. ${conflicts.length || "No"} conflicts between results.`);
}

function showProvenance() {
  byId("runs").parentElement.hidden = !runs.length;
  show("runs", runs.map((run) => html("details", runs.length === 1 ? { open: "" } : {},
    html("summary", {}, `${run.job_name}, started ${run.started} on ${run.host} (${run.backend} back end)`),
    html("p", {}, `${run.platform}; ${Object.entries(JSON.parse(run.versions)).map((pair) => pair.join(" ")).join(", ")}`),
    run.job ? html("pre", { class: "scroll short" }, run.job) : null)));
}

function showSweep() {
  show("profile", profilePlot(report.profiles));
  show("timeline", timeline(tasks, describe));
  show("instance", instances.map((instance, n) => html("option", { value: n }, instance.name)));
  byId("instance").onchange = () => chooseInstance();
  byId("task").onchange = () => chooseTask(Number(byId("task").value));
  byId("instance").value = instances.findIndex((i) => i.levels.length === largest(instances.map((j) => j.levels.length)));
  chooseInstance();
}

document.title = `Expansion plan${tasks.length + answers.length === 1 ? "" : "s"}: ${report.title}`;
show("title", document.title);
for (const part of document.querySelectorAll("[data-of-sweep]")) part.hidden = tasks.length < 2;
showAlerts();
showProvenance();
show("answers", answers.map((answer) => html("div", { class: "group" }, answerSections(answer, maps))));
if (instances.length) showSweep();
fitMaps();
