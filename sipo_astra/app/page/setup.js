// The first screen: files and settings on the left, and the vial on the right.
const ROLES = { part: "part", insert: "black insert", glass: "glass insert", metal: "metal insert", subtract: "cut out", body: "other response", protect: "protected", oxygen: "oxygen", psf: "PSF", responses: "responses" };
const OWN_FIELDS = [["rotate", "Turn x y z (°)", "0 0 0"], ["scale", "Scale", "1"], ["place", "Place x y z (mm)", "automatic"], ["response", "Response", "0.5"]];
// What each role asks for besides its file, and what it has until that is given.
const ROLE_FIELDS = {
  body: [["response", "Response", "0.8"]],
  glass: [["index", "Index", "1.5"], ["fill_index", "Index of its filling", "air"]],
  metal: [["reflectance", "Reflectance", "0.6"], ["roughness", "Roughness", "0"]],
};
const MATERIALS = { glass: { index: 1.5 }, metal: { reflectance: 0.6 } };

const setup = { files: [], values: {}, choices: null, asked: 0, origin: null, isMesh: true, view: null };

// The job, as a job file would have it.
function settingsOf({ files, values }) {
  const of = (role) => files.filter((file) => file.role === role), names = (role) => of(role).map((file) => file.name);
  const parts = of("part"), several = parts.length > 1 || parts.some((part) => Object.keys(part.own).length);
  const settings = { ...values, insert: names("insert"), subtract: names("subtract"), body: [...(values.body ?? []), ...of("body").map((file) => `${file.name}=${file.own.response ?? 0.8}`)] };
  for (const [role, usual] of Object.entries(MATERIALS)) settings[role] = of(role).map((file) => ({ ...(file.own.eta ? {} : usual), ...file.own, mesh: file.name }));
  for (const role of ["protect", "oxygen", "psf", "responses"]) settings[role] = names(role)[0];
  return { ...settings, ...(several ? { parts: parts.map((part) => ({ ...part.own, mesh: part.name })) } : { target: parts[0]?.name }) };
}

function takeSettings(settings) {
  const { target, parts = [], body = [], formulation, ...values } = settings, files = [];
  const add = (role, name, own = {}) => files.push({ role, name, own });
  if (target && !parts.length && !values.block && !values.cylinder) add("part", target);
  for (const { mesh, ...own } of parts.map((part) => (part.mesh ? part : { mesh: part }))) add("part", mesh, own);
  for (const one of body) {
    const [mesh, response] = one.mesh ? [one.mesh, one.response] : Array.isArray(one) ? one : one.split(/=(?=[^=]*$)/);
    if (/^\d+$/.test(mesh)) (values.body ??= []).push(one);
    else add("body", mesh, { response });
  }
  for (const role of Object.keys(MATERIALS)) {
    for (const one of values[role] ?? []) {
      const [name, numbers = ""] = one.mesh ? [] : one.split(/=(?=[^=]*$)/), given = numbers.split(",").filter(Boolean);
      const { mesh, ...own } = one.mesh ? one : { mesh: name, ...Object.fromEntries(given.map((value, k) => [ROLE_FIELDS[role][k]?.[0], Number(value)])) };
      add(role, mesh, own);
    }
    delete values[role];
  }
  for (const role of Object.keys(ROLES).filter((own) => own in values && own !== "body")) {
    for (const name of [values[role] ?? []].flat()) add(role, name);
    delete values[role];
  }
  Object.assign(setup, { files, values });
  showSetup();
}

function fileRow(file) {
  const name = lastPart(file.name), role = element("select", { ariaLabel: `The role of ${name}` }, ...Object.entries(ROLES).map(([value, words]) => element("option", { value }, words)));
  role.value = file.role;
  role.onchange = () => (Object.assign(file, { role: role.value, own: {} }), showSetup());
  const remove = element("button", { type: "button", ariaLabel: `Remove ${name}`, onclick: () => (setup.files.splice(setup.files.indexOf(file), 1), showSetup()) }, "Remove");
  const several = file.role === "part" && (setup.files.filter((other) => other.role === "part").length > 1 || Object.keys(file.own).length);
  const own = several ? OWN_FIELDS : ROLE_FIELDS[file.role] ?? [];
  const fields = own.map(([name, label, hint]) => control({ name, hint, label }, file.own, showScene, false));
  return element("li", {}, element("div", { className: "row" }, element("b", {}, name), role, remove), element("div", { className: "fields" }, ...fields));
}

function showSetup() {
  const { values, choices } = setup;
  byId("files").replaceChildren(...setup.files.map(fileRow));
  showSettings(true);
  for (const kind of ["printer", "resin"]) {
    const own = values[kind] && !Object.hasOwn(choices[kind], values[kind]) ? [element("option", { value: "/" }, "the job file's")] : [];
    byId(kind).replaceChildren(element("option", { value: "" }, "none"), ...own, ...Object.keys(choices[kind]).map((name) => element("option", { value: name }, name)));
    byId(kind).value = own.length ? "/" : values[kind] ?? "";
  }
  showScene();
}

async function showScene() {
  const asked = ++setup.asked, settings = settingsOf(setup), canvas = document.querySelector("canvas");
  const empty = !(settings.target || settings.parts || settings.block || settings.cylinder);
  sessionStorage.setItem("setup", JSON.stringify(settings));
  byId("stage").ariaBusy = String(!empty);
  const scene = empty ? {} : await ask("scene", "POST", settings).catch((error) => ({ fault: error.message }));
  if (asked !== setup.asked) return;
  const { view, size } = scene, drawn = Boolean(view && setup.view.gl);
  setup.isMesh = scene.is_mesh ?? setup.isMesh;
  showSettings();
  byId("slice").disabled = empty || Boolean(scene.fault);
  byId("stage").ariaBusy = "false";
  say("fault", scene.fault && withLabels(scene.fault));
  say("size", size && `${size.map((side) => Number(side.toPrecision(3))).join(" × ")} ${scene.has_size ? "mm" : "voxels"}. ${settings.printer ? "Light reaches the blue ring, or the whole vial if there is none." : "Choose a printer to see its vial."}`);
  byId("notes").replaceChildren(...(scene.notes ?? []).map((note) => element("li", {}, withLabels(note))));
  canvas.hidden = !drawn;
  byId("tools").hidden = !(drawn && setup.isMesh);
  say("empty", drawn ? null : view ? "This browser has no WebGL 2, so the vial is not shown." : "Drop a part here. It will appear in its vial.");
  if (drawn) setup.view.show(scene);
}

// Several pictures, or files of a scan, are the slices of one part. A job file goes last.
async function upload(files) {
  const isSlice = (file) => /\.(png|jpe?g|bmp|tiff?|dcm|log|\d+)$|^[^.]*$/i.test(file.name), slices = files.filter(isSlice);
  const others = files.filter((file) => !isSlice(file)).sort((a, b) => /\.toml$/i.test(a.name) - /\.toml$/i.test(b.name));
  for (const group of [...(slices.length ? [slices] : []), ...others.map((file) => [file])]) {
    const form = new FormData();
    for (const file of group) form.append("file", file);
    const { file, job, ...saved } = await ask("files", "POST", form);
    // A job file that came first may be waiting for this one.
    const waiting = file && setup.files.find((own) => lastPart(own.name) === lastPart(file));
    if (waiting) waiting.name = file;
    else if (file) setup.files.push({ role: "part", name: file, own: {} });
    Object.assign(setup.values, saved);
    setup.choices = await ask("choices");
    if (job) takeSettings(job);
  }
  location.hash = "setup";
  showSetup();
}

function edit(kind) {
  const chosen = setup.values[kind], values = { ...(typeof chosen === "object" ? chosen : setup.choices[kind][chosen]) };
  byId("editor-title").textContent = `Your own ${kind}`;
  byId("editor-name").value = typeof chosen === "string" ? lastPart(chosen).replace(/^(?!my )/, "my ") : `my ${kind}`;
  byId("editor-fields").replaceChildren(...setup.choices.forms[kind].map((field) => control(field, values, () => {})));
  say("editor-fault", null);
  byId("editor").firstElementChild.onsubmit = async (event) => {
    event.preventDefault();
    try {
      const edited = new URLSearchParams(typeof chosen === "string" ? { edited: chosen } : {});
      setup.values[kind] = (await ask(`${kind}/${encodeURIComponent(byId("editor-name").value)}?${edited}`, "PUT", values)).name;
      setup.choices = await ask("choices");
      byId("editor").close();
      showSetup();
    } catch (error) {
      say("editor-fault", error.message);
    }
  };
  byId("editor").showModal();
}

// A job that was changed from another starts from that one's patterns.
async function slice(settings, origin) {
  setup.origin = (await ask(`jobs?${new URLSearchParams(origin ? { from: origin } : {})}`, "POST", settings)).name;
  location.hash = `job/${encodeURIComponent(setup.origin)}`;
}

function copyToSetup(settings, origin) {
  Object.assign(setup, { origin });
  location.hash = "setup";
  takeSettings(settings);
}

async function startSetup() {
  setup.choices = await ask("choices");
  for (const kind of ["printer", "resin"]) {
    byId(kind).onchange = () => {
      if (byId(kind).value !== "/") setup.values[kind] = byId(kind).value;
      showSettings(true);
      showScene();
    };
    byId(`edit-${kind}`).onclick = () => edit(kind);
  }
  byId("editor-cancel").onclick = () => byId("editor").close();
  setup.view = new VialView(document.querySelector("canvas"), movePart, turnPart);
  setup.view.pivot = () => [...numbersOf(setup.values.place, 2), 0];
  byId("turning").onclick = ({ target }) => target.value && turnPart(turnAbout(IDENTITY[target.value], Math.PI / 2));
  byId("modes").onchange = ({ target }) => Object.assign(setup.view, { tool: target.value }) && say("tip", target.dataset.tip);
  byId("search").oninput = () => showSettings();
  byId("file").onchange = told(async ({ target }) => {
    await upload([...target.files]);
    target.value = "";
  });
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = told((event) => (event.preventDefault(), upload([...event.dataTransfer.files])));
  // Enter in a field takes its value. Only the button starts a job.
  byId("form").onsubmit = (event) => event.preventDefault();
  byId("slice").onclick = told(() => slice(settingsOf(setup), setup.origin));
  // A new day begins with the last job's printer and resin.
  const { printer, resin } = (await ask("jobs"))[0]?.settings ?? {};
  takeSettings(JSON.parse(sessionStorage.getItem("setup")) ?? JSON.parse(JSON.stringify({ printer, resin })));
}
