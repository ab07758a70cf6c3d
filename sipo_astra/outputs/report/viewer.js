// The report's controls around the volume.
function exposureText(view, exposure) {
  const [shortest, longest] = view.window, under = exposure < shortest, over = exposure > longest;
  const state = under && over ? "both under- and over-cured" : under ? "under-cured" : over ? "over-cured" : "within the window";
  return `${view.seconds ? `${(exposure * view.seconds).toPrecision(3)} s` : `${Math.round(100 * exposure)}%`}, ${state}`;
}

function markWindow(view) {
  const { min, max } = byId("exposure");
  const [left, right] = view.window.map((end) => 100 * Math.min(Math.max((end - min) / (max - min), 0), 1));
  Object.assign(byId("window").style, { left: `${left}%`, width: `${right - left}%` });
  byId("window").hidden = right <= left;
}

async function startViewer() {
  const view = JSON.parse(byId("view-data").textContent), canvas = document.querySelector("canvas");
  const render = await renderer(canvas, view);
  if (!render) return;
  const camera = { turn: view.flat ? 0 : 0.5, tilt: view.flat ? 1.3 : 0.4, zoom: 1.1 };
  const pins = view.faults.map((fault, index) =>
    byId("stage").appendChild(Object.assign(document.createElement("span"), { className: `pin ${fault.kind}`, textContent: index + 1 })));

  function draw() {
    const lens = looking(canvas, camera, view.size), { right, up } = lens;
    const low = [0, 0, 0], high = [...view.size], axis = Number(byId("cut-axis").value), cut = byId("cut").value * view.size[axis];
    if (axis === 1) low[axis] += cut; else high[axis] -= cut;
    const exposure = Number(byId("exposure").value), [least, most] = view.doseRange, [large, exact, small] = view.colours;
    const [softest, stiffest] = byId("by-response")?.checked ? view.graded : [0, 0];
    render(byId("scenario").selectedIndex, {
      ...lens, low, high, large, exact, small, softest, stiffest,
      threshold: (1 / exposure - least) / (most - least), reach: view.reach, extruded: Number(view.flat), ghost: Number(byId("ghost").checked),
    });
    byId("exposure-text").textContent = exposureText(view, exposure);
    view.faults.forEach(({ at }, index) => {
      const along = (edge) => edge.reduce((sum, value, k) => sum + value * (at[k] + 0.5 - view.size[k] / 2), 0) / Math.hypot(...edge) ** 2;
      Object.assign(pins[index].style, { left: `${50 + 50 * along(right)}%`, top: `${50 - 50 * along(up)}%` });
      pins[index].hidden = at[axis] + 1 < low[axis] || at[axis] > high[axis];
    });
  }

  orbit(canvas, camera, draw);
  document.querySelectorAll("#faults button").forEach((button, index) => {
    button.hidden = false;
    button.onclick = () => {
      byId("cut-axis").value = view.flat ? 2 : 1;
      byId("cut").value = view.flat ? 0.5 : (view.faults[index].at[1] + 0.5) / view.size[1];
      Object.assign(camera, { turn: 0, tilt: view.flat ? 1.57 : 0.1 });
      draw();
    };
  });
  byId("controls").oninput = window.onresize = draw;
  byId("by-response")?.addEventListener("input", draw);
  byId("stage").hidden = byId("controls").hidden = false;
  byId("stills").hidden = true;
  markWindow(view);
  draw();
}

const viewerStarted = startViewer();
