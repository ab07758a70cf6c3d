// The settings, in the user's order. The usual ones always show, and so does any that was changed.
const USUAL = {
  "The part": ["scale", "copies", "rotate", "place", "threshold", "fit", "orient"],
  "The printer": ["intensity", "rpm"],
  "The resin": ["resin_dose", "diffusion"],
  Quality: ["voxel_size", "surface_tolerance"],
  "Running it": [],
};
const HINTS = { scale: "1", rpm: "9", intensity: "not known", resin_dose: "not known", diffusion: "0.00015", voxel_size: "a pixel", surface_tolerance: "a voxel" };
const RIVALS = [["scale", "fit", "height"], ["orient", "place"], ["voxel_size", "resolution"]];
const opened = new Set();

// What the chosen printer and resin say. A printer's own width, height and pixel are no job's settings.
function presetValues() {
  const [{ width, height, pixel_size, ...printer }, resin] = ["printer", "resin"].map((kind) => {
    const chosen = setup.values[kind];
    return (typeof chosen === "object" ? chosen : setup.choices[kind][chosen]) ?? {};
  });
  return { ...printer, ...resin };
}

function applies(field, settings) {
  const isSet = (name) => [settings[name] ?? []].flat().length > 0;
  const kind = setup.isMesh === false ? "voxels" : "meshes";
  return (field.for ?? kind) === kind && (field.needs?.some(isSet) ?? true);
}

// A message names flags and paths, and this page has labels and names.
const withLabels = (text) => text.replace(/^\S*[/\\]files[/\\]\w+[/\\]/, "").replace(/--([a-z][a-z-]+)/g, (flag, name) => {
  const field = setup.choices.forms.job.find((own) => own.name === name.replaceAll("-", "_"));
  return field ? `“${field.label}”` : flag;
});

function changed(name) {
  if (name in setup.values) for (const rival of RIVALS.find((rivals) => rivals.includes(name)) ?? []) if (rival !== name) delete setup.values[rival];
  showSettings();
  showScene();
}

function settingRow(field, preset) {
  const usual = preset[field.name] ?? field.default, hint = usual === null ? HINTS[field.name] ?? "automatic" : asText(usual);
  const row = control({ ...field, hint, default: field.is_switch || field.choices ? usual : field.default }, setup.values, changed, false);
  const reset = element("button", { type: "button", className: "reset", ariaLabel: `Reset ${field.label}`, title: `Back to ${hint}` }, "↺");
  reset.onclick = () => (delete setup.values[field.name], changed(field.name));
  return element("div", { className: "setting", id: `setting-${field.name}` }, row, reset);
}

// Rows stay in place while their values change, so that the keyboard keeps its focus.
function showSettings(anew = false) {
  const preset = presetValues(), settings = { ...preset, ...settingsOf(setup) }, words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  for (const [section, usual] of Object.entries(USUAL)) {
    const box = document.querySelector(`[data-section="${section}"]`), fields = setup.choices.forms.job.filter((field) => field.section === section);
    const rank = (field) => (usual.includes(field.name) ? usual.indexOf(field.name) : usual.length);
    if (anew) box.querySelector(":scope > .fields").replaceChildren(...fields.toSorted((a, b) => rank(a) - rank(b)).map((field) => settingRow(field, preset)));
    for (const field of fields) {
      const row = byId(`setting-${field.name}`), input = row.querySelector("[name]"), value = setup.values[field.name];
      const differs = value !== undefined && asText(value) !== asText(preset[field.name] ?? field.default);
      const matches = words.every((word) => `${field.label} ${field.name} ${field.help}`.toLowerCase().includes(word));
      row.hidden = words.length ? !(matches && (differs || applies(field, settings))) : !differs && !(applies(field, settings) && (usual.includes(field.name) || opened.has(section)));
      row.classList.toggle("changed", differs);
      if (input !== document.activeElement) Object.assign(input, input.type === "checkbox" ? { checked: value ?? field.default } : { value: asText(value) });
    }
    const more = box.querySelector(".more");
    Object.assign(more, { hidden: words.length > 0, textContent: opened.has(section) ? "Fewer" : "More", ariaExpanded: String(opened.has(section)) });
    more.onclick = () => (opened.delete(section) || opened.add(section), showSettings());
  }
  byId("no-match").hidden = !words.length || Boolean(document.querySelector("#form .setting:not([hidden])"));
}

// About the vial's own axes, whatever turn the part has already.
function turnPart(turn) {
  const angles = numbersOf(setup.values.rotate, 3);
  const m = product(turn, angles.reduce((rows, degrees, k) => product(turnAbout(IDENTITY[k], degrees * Math.PI / 180), rows), IDENTITY));
  const level = Math.hypot(m[0][0], m[1][0]), y = Math.atan2(-m[2][0], level);
  const found = level > 1e-6 ? [Math.atan2(m[2][1], m[2][2]), y, Math.atan2(m[1][0], m[0][0])] : [Math.atan2(-m[1][2], m[1][1]), y, 0];
  setup.values.rotate = found.map((angle) => Math.round(angle * 18000 / Math.PI) / 100 + 0).join(" ");
  changed("rotate");
}

function movePart(shift) {
  setup.values.place = numbersOf(setup.values.place, 2).map((at, k) => Math.round(100 * (at + shift[k])) / 100 + 0).join(" ");
  changed("place");
}

const numbersOf = (value, count) => [...asText(value).trim().split(/[\s,]+/).map((word) => Number(word) || 0), 0, 0].slice(0, count);
