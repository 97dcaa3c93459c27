// Fills the page, and keeps it in step with the chosen network and task.
const report = JSON.parse(byId("content").textContent);
const { answers, maps, warnings, tasks = [], instances = [], details = {}, conflicts = [], remarks = {}, runs = [] } = report;
const MOST_ROWS = 300;
// Each is [its title, whether it holds figures].
const TASK_COLUMNS = [
  ["Stress %", true], ["Method", false], ["Solver", false], ["Status", false], ["Cost", true],
  ["Lower bound", true], ["Gap", true], ["Model's objective", true], ["Seconds", true],
];

const describe = (task) => `${task.title}, ${task.method}`;
const percent = (gap) => (gap === null ? "–" : `${(100 * gap).toFixed(2)} %`);
const currentInstance = () => instances[byId("instance").value];

function statusText(task) {
  const text = `${report.symbols[task.status]} ${task.status}`;
  if (task.state === "finished") return text;
  return `${text} (${task.state})`;
}

// A task outside the sample has no map and no projects, only the list of its purchases.
function briefSections({ notice, title, outcome, message, built }) {
  const { candidates, buildColumns } = currentInstance();
  const hint = "This page holds maps for a sample of the tasks. For this one, run gtnep report with --instance and --stress.";
  const rows = (built ?? []).map((key) => [candidates[key], [], []]);
  const head = verdictHead({ notice, headline: `${title}: ${outcome}`, explanation: message });
  const sections = [section("wide answer", head, html("p", {}, hint))];
  if (rows.length) sections.push(sheetSection("wide builds", { title: "To build", columns: buildColumns, rows }));
  return sections;
}

function showPlan(number) {
  const task = tasks[number];
  const detail = details[number];
  if (detail) show("chosen", answerSections(detail, maps));
  else show("chosen", briefSections(task));
  show("bounds", boundsPlot(detail?.history, task.seconds, currentInstance().currency));
  fitMaps();
}

function showTasks(chosen) {
  const all = currentInstance().tasks;
  const first = Math.max(all.indexOf(chosen) - MOST_ROWS / 2, 0);
  const numbers = all.slice(first, first + MOST_ROWS);
  const hasPaper = numbers.some((n) => tasks[n].paper);
  const columns = [...TASK_COLUMNS];
  if (hasPaper) columns.push(["Paper", true]);
  const rows = numbers.map((n) => {
    const task = tasks[n];
    const [cost, bound, objective] = task.costs;
    const cells = [
      `${task.stress}`, task.method, task.solver, statusText(task), cost,
      bound, percent(task.gap), objective, task.seconds.toFixed(1),
    ];
    if (hasPaper) cells.push(task.paper ?? "–");
    const kind = n === chosen ? "pick chosen" : "pick";
    return [{ class: kind, onclick: () => chooseTask(n) }, cells];
  });
  show("tasks", table(columns, rows));
  scrollToChosen(byId("tasks"));
  let key = "Click a row to see its plan. ";
  if (all.length > MOST_ROWS) key = `The ${numbers.length} around the chosen task, of ${all.length}. ${key}`;
  if (hasPaper) key += report.paperNote;
  show("key", key);
}

function scrollToChosen(box) {
  const row = box.querySelector(".chosen");
  const below = row.getBoundingClientRect().top - box.getBoundingClientRect().top;
  const isOutOfView = below < row.offsetHeight || below > box.clientHeight - row.offsetHeight;
  if (isOutOfView) box.scrollTop += below - box.clientHeight / 2;
}

function chooseTask(number) {
  byId("task").value = number;
  showPlan(number);
  showTasks(number);
  show("cost", costPlot(currentInstance(), tasks[number].stress, chooseTask));
}

// The opening view is the dearest plan that has a map: it has the most to show.
function dearest(numbers) {
  const mapped = numbers.filter((n) => details[n]);
  if (!mapped.length) return numbers[0];
  const costs = mapped.map((n) => tasks[n].upper ?? -1);
  return mapped[costs.indexOf(largest(costs))];
}

function chooseInstance(task) {
  const instance = currentInstance();
  const label = ({ stress, method, status }) => `${stress} %, ${method}: ${status}`;
  show("task", instance.tasks.map((n) => html("option", { value: n }, label(tasks[n]))));
  show("matrix", buildMatrix(instance, tasks, chooseTask));
  const blends = instances.filter(({ network }) => network === instance.network).sort((a, b) => a.hydrogen - b.hydrogen);
  byId("blends").parentElement.hidden = new Set(blends.map(({ hydrogen }) => hydrogen)).size < 2;
  show("blends", hydrogenPlot(blends, (blend, number) => {
    byId("instance").value = instances.indexOf(blend);
    chooseInstance(number);
  }));
  chooseTask(task ?? dearest(instance.tasks));
}

function showAlerts() {
  // A lone answer that was cut short says so before all else.
  if (answers.length === 1 && !tasks.length && answers[0].notice) {
    byId("notice").textContent = answers[0].notice;
    byId("notice").hidden = false;
    answers[0].notice = "";  // so that its own section does not repeat it
  }
  byId("warnings").hidden = !warnings.length;
  byId("warnings").append(bullets(warnings));
  byId("remarks").hidden = !Object.keys(remarks).length;
  show("remarks", Object.entries(remarks).map(([why, items]) =>
    [html("h3", {}, why), html("div", { class: "scroll short" }, bullets(items))]));
  const errors = tasks.filter((task) => task.status === "error").map((task) => `${describe(task)}: ${task.message}`);
  const alerts = [...conflicts.map((text) => `Conflict: ${text}`), ...errors];
  byId("alerts").hidden = !alerts.length;
  fill(byId("alerts").querySelector("ul"), { class: "scroll short" }, [alerts.map((text) => html("li", {}, text))]);
}

function showSummary() {
  const counts = [];
  for (const status of Object.keys(report.symbols)) {
    const count = tasks.filter((task) => task.status === status).length;
    if (count) counts.push(`${count} ${status}`);
  }
  const listed = counts.join(", ") || "none has started";
  show("summary", `${tasks.length} tasks: ${listed}. ${conflicts.length || "No"} conflicts between results.`);
}

function showProvenance() {
  byId("runs").parentElement.hidden = !runs.length;
  show("runs", runs.map((run) => {
    const versions = Object.entries(JSON.parse(run.versions)).map(([name, version]) => `${name} ${version}`);
    const element = html("details", {},
      html("summary", {}, `${run.job_name}, started ${run.started} on ${run.host} (${run.backend} back end)`),
      html("p", {}, `${run.platform}; ${versions.join(", ")}`));
    element.open = runs.length === 1;
    if (run.job) element.append(html("pre", { class: "scroll short" }, run.job));
    return element;
  }));
}

function showSweep() {
  show("profile", profilePlot(report.profiles));
  show("timeline", timeline(tasks, describe));
  show("instance", instances.map((instance, n) => html("option", { value: n }, instance.name)));
  byId("instance").onchange = () => chooseInstance();
  byId("task").onchange = () => chooseTask(Number(byId("task").value));
  const levelCounts = instances.map(({ levels }) => levels.length);
  byId("instance").value = levelCounts.indexOf(largest(levelCounts));
  chooseInstance();
}

const subject = tasks.length + answers.length === 1 ? "Expansion plan" : "Expansion plans";
document.title = `${subject}: ${report.title}`;
show("title", document.title);
for (const part of document.querySelectorAll("[data-of-sweep]")) part.hidden = tasks.length < 2;
showAlerts();
if (tasks.length || !answers.length) showSummary();
showProvenance();
show("answers", answers.map((answer) => html("div", { class: "group" }, answerSections(answer, maps))));
if (instances.length) showSweep();
fitMaps();
