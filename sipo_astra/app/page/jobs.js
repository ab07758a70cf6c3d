// The other screens: one job, the list of them, and two side by side.
const STATES = { running: "Running", stopping: "Stopping, at the next checkpoint", stopped: "Stopped", failed: "Failed", done: "Done" };
const OUTCOMES = { prints: "Prints", loses_detail: "Loses detail", fails: "Will not print" };
const pathOf = (name, file = "") => `jobs/${encodeURIComponent(name)}${file && "/" + encodeURIComponent(file)}`;
let refresh = null;

function drawing(tag, attributes, text = "") {
  const made = document.createElementNS(byId("chart").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function drawChart(steps) {
  const known = steps.filter((step) => step.window), last = known.at(-1);
  byId("chart").toggleAttribute("hidden", !last);
  if (!last) return;
  const high = 0.05 + Math.max(1.1, (last.bound ?? 0) * 1.05, ...known.map((step) => step.window)), low = Math.max(0, Math.min(0.9, last.window - 0.1));
  const x = (seconds) => 50 + 620 * seconds / Math.max(last.seconds, 1), y = (value) => 245 - 235 * (Math.min(Math.max(value, low), high) - low) / (high - low);
  const parts = [drawing("text", { x: 50, y: 270 }, "0 s"), drawing("text", { x: 670, y: 270, "text-anchor": "end" }, `${Math.round(Math.max(last.seconds, 1))} s`)];
  const step = high - low > 1 ? 0.5 : 0.1;
  for (let value = Math.ceil(low / step) * step; value < high; value += step) {
    parts.push(drawing("line", { x1: 50, x2: 670, y1: y(value), y2: y(value) }), drawing("text", { x: 10, y: y(value) + 5 }, value.toFixed(1)));
  }
  for (const [name, shift] of [["window", 14], ["bound", -4]].filter(([own]) => last[own])) {
    const points = known.filter((own) => own[name]).map((own) => `${x(own.seconds)},${y(own[name])}`).join(" ");
    parts.push(drawing("polyline", { class: name, points }), drawing("text", { class: name, x: 678, y: y(last[name]) + shift }, `${name} ${last[name].toFixed(3)}`));
  }
  byId("chart").replaceChildren(...parts);
}

async function showJob(name) {
  const job = await ask(pathOf(name)), { result, steps } = job, advice = Object.entries(result?.advice ?? {});
  const now = job.state === "running" && steps.findLast((step) => step.activity);
  say("job-name", job.title);
  say("activity", STATES[job.state] + (now ? `: ${now.activity}${now.share == null ? "" : `, ${Math.round(100 * now.share)}%`}` : ""));
  byId("share").hidden = !now;
  if (now?.share == null) byId("share").removeAttribute("value");
  else byId("share").value = now.share;
  say("job-fault", job.fault && withLabels(job.fault));
  say("quick", job.quick?.text);
  byId("quick").classList.toggle("no", !job.quick?.prints);
  say("said", steps.filter((step) => /at most|should take|will take/.test(step.said)).map((step) => step.said).join("\n"));
  say("command", job.command);
  say("download", result?.played && `Download the ${result.played === "frames" ? "frames" : "video"}`);
  byId("download").href = pathOf(name, result?.played ?? "");
  say("advice", advice.length && `Slice again with ${advice.map(([setting, value]) => `${setting.replaceAll("_", " ")} ${value}`).join(" and ")}`);
  byId("advice").onclick = told(() => slice({ ...job.settings, ...result.advice }, name));
  byId("change").onclick = () => copyToSetup(job.settings, name);
  showScan(job);
  for (const [id, action, shown] of [["stop", "stop", ["running"]], ["resume", "start", ["stopped", "failed"]]]) {
    byId(id).hidden = !shown.includes(job.state);
    byId(id).onclick = told(() => ask(pathOf(name, action), "POST").then(route));
  }
  byId("progress").hidden = Boolean(result);
  byId("report").hidden = !result;
  if (result) byId("report").contentWindow.location.replace(new URL(pathOf(name, job.comparison && byId("of-scan").checked ? "comparison.html" : "report.html"), location));
  drawChart(steps);
  return job.state === "running" || job.state === "stopping";
}

function showScan({ name, result, comparison }) {
  byId("scanning").hidden = !result?.played;
  byId("pages").hidden = byId("findings").hidden = !comparison;
  byId("pages").onchange = route;
  byId("findings").onclick = told(async () => {
    const settings = await ask(pathOf(name, "findings"), "POST");
    setup.choices = await ask("choices");
    copyToSetup(settings, name);
  });
  byId("scan").onchange = told(async ({ target }) => {
    const form = new FormData(), size = byId("scan-voxel").value.trim();
    for (const file of target.files) form.append("file", file);
    target.value = "";
    await ask(pathOf(name, "scan"), "POST", { ...(await ask("files", "POST", form)), ...(size && { voxel_size: size }) });
    byId("of-scan").checked = true;
    route();
  });
}

const act = (name, action, method = "POST", body = undefined) => told(() => ask(pathOf(name, action), method, body).then(route));
const button = (words, title, onclick) => element("button", { ariaLabel: `${words} ${title}`, onclick }, words);

function jobRow({ name, title, date, state, result, fault, settings, has_picture }, isTicked) {
  const link = element("a", { href: `#job/${encodeURIComponent(name)}` }, title), outcome = result?.verdict.outcome;
  const preset = (kind) => (typeof settings[kind] === "object" ? "the job file's" : settings[kind] || "none");
  const rename = () => {
    const input = element("input", { value: title, ariaLabel: "The job's name" });
    input.onkeydown = ({ key }) => key === "Enter" && input.blur();
    input.onblur = () => (input.replaceWith(link), act(name, "title", "PUT", { title: input.value })());
    link.replaceWith(input);
    input.select();
  };
  return element("tr", {}, ...[
    element("input", { type: "checkbox", value: name, checked: isTicked, disabled: !result, ariaLabel: `Compare ${title}` }),
    has_picture ? element("img", { src: pathOf(name, "picture.png"), alt: "" }) : "",
    link,
    new Date(1000 * date).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
    preset("printer"),
    preset("resin"),
    result?.window.toFixed(2) ?? "",
    element("span", { className: `outcome ${outcome ?? state}`, title: result?.verdict.headline ?? fault ?? "" }, OUTCOMES[outcome] ?? STATES[state]),
    element("div", { className: "actions" }, button("Rename", title, rename), button("Copy", title, () => copyToSetup(settings, name)), button("Remove", title, act(name, "remove"))),
  ].map((cell) => element("td", {}, cell)));
}

async function showJobs() {
  const [jobs, removed] = await Promise.all([ask("jobs"), ask("removed")]), ticked = () => [...byId("rows").querySelectorAll(":checked")].map((box) => box.value), before = ticked();
  const rows = jobs.map((job) => jobRow(job, before.includes(job.name))), shown = (rows) => rows.map((row) => row.textContent + row.querySelectorAll("img").length).join("");
  // Rows that have not changed stay, and so keep the keyboard's focus.
  if (shown(rows) !== shown([...byId("rows").children]) && !byId("rows").querySelector("input:not([type])")) byId("rows").replaceChildren(...rows);
  byId("removed").hidden = !removed.length;
  byId("removed").querySelector("ul").replaceChildren(...removed.map(({ name, title }) => element("li", { className: "row" }, title, button("Put back", title, act(name, "restore")))));
  byId("no-jobs").hidden = jobs.length > 0;
  (byId("rows").onchange = () => (byId("compare-two").disabled = ticked().length !== 2))();
  byId("compare-two").onclick = () => (location.hash = `compare/${ticked().map(encodeURIComponent).join("/")}`);
  return jobs.some((job) => job.state === "running" || job.state === "stopping");
}

async function showTwo(...names) {
  const jobs = await Promise.all(names.map((name) => ask(pathOf(name))));
  const shown = (value) => (value?.constructor === Object ? JSON.stringify(value) : [value ?? []].flat().map((own) => lastPart(own.mesh ?? own)).join(" "));
  const settings = [...new Set(jobs.flatMap((job) => Object.keys(job.settings)))].map((name) => [inWords(name), ...jobs.map((job) => shown(job.settings[name]) || "the default")]);
  const figures = jobs.map((job) => Object.fromEntries(job.result?.figures ?? []));
  const rows = [["Job", ...names], ...settings.filter(([, one, other]) => one !== other), ...Object.keys({ ...figures[0], ...figures[1] }).map((name) => [inWords(name), ...figures.map((own) => own[name] ?? "")])];
  byId("differences").replaceChildren(...rows.map(([label, ...cells]) => element("tr", {}, element("th", {}, label), ...cells.map((cell) => element("td", {}, cell)))));
  byId("reports").replaceChildren(...names.map((name) => element("iframe", { src: pathOf(name, "report.html"), title: `The report of ${name}` })));
}

const route = told(async () => {
  const hash = location.hash, [screen, ...names] = hash.slice(1).split("/").map(decodeURIComponent);
  const show = { job: showJob, jobs: showJobs, compare: showTwo }[screen], id = show ? screen : "setup";
  clearTimeout(refresh);
  for (const main of document.querySelectorAll("main")) main.hidden = main.id !== id;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = (link.hash === "#setup") === !show ? "page" : null;
  if (show && (await show(...names)) && hash === location.hash) refresh = setTimeout(route, 700);
});

window.onhashchange = route;
told(() => startSetup().then(route))();
