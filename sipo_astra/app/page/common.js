// What every screen uses. Text only ever reaches the page as text.
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function say(id, text) {
  Object.assign(byId(id), { textContent: text ?? "", hidden: !text });
}

async function ask(path, method = "GET", body = undefined) {
  const json = body && !(body instanceof FormData);
  const options = { method, body: json ? JSON.stringify(body) : body, headers: json ? { "Content-Type": "application/json" } : {} };
  const response = await fetch(path, options).catch(() => {
    throw new Error("The app does not answer. Start 'sipo app' again; your jobs are safe.");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// An action whose failure is told at the top of the page.
const told = (action) => async (...given) => {
  try {
    await action(...given);
    say("alert", null);
  } catch (error) {
    say("alert", error.message);
  }
};

const lastPart = (path) => String(path).split(/[/\\]/).pop();
const asText = (value) => (Array.isArray(value) ? value.join(" ") : String(value ?? ""));
const inWords = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

// A control for one setting of `values`. A setting that is left empty keeps its default.
function control(field, values, changed, withHelp = true) {
  const value = values[field.name], choices = field.choices ?? (field.is_switch && field.default === null ? ["true", "false"] : null);
  let input = element("input", { value: asText(value), placeholder: field.hint ?? asText(field.default) });
  if (choices) {
    input = element("select", {}, element("option", { value: "" }, asText(field.default ?? "automatic")), ...choices.map((choice) => element("option", {}, choice)));
    input.value = asText(value);
  } else if (field.is_switch) {
    input = element("input", { type: "checkbox", checked: value ?? field.default });
  }
  Object.assign(input, { name: field.name });
  input.onchange = () => {
    const given = input.type === "checkbox" ? input.checked : input.value.trim();
    if (given === "" || given === field.default) delete values[field.name];
    else values[field.name] = given;
    changed(field.name);
  };
  const words = element("span", {}, field.label + (field.unit ? ` (${field.unit})` : "")), help = withHelp ? [element("small", {}, field.help)] : [];
  return element("label", { title: field.help ?? "" }, ...(input.type === "checkbox" ? [input, words] : [words, input]), ...help);
}
