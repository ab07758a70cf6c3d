// The three views share one camera and one cut.
async function startViews() {
  const views = JSON.parse(byId("view-data").textContent), canvases = [...document.querySelectorAll("canvas")];
  const renders = await Promise.all(views.map((view, k) => renderer(canvases[k], view)));
  if (!renders.every(Boolean)) return;
  const camera = { turn: 0.5, tilt: 0.4, zoom: 1.1 };
  const draw = () => views.forEach(({ size, colours: [large, exact, small] }, k) => renders[k](0, {
    ...looking(canvases[k], camera, size), low: [0, byId("cut").value * size[1], 0], high: size,
    large, exact, small, threshold: 0.5, reach: 3,
  }));
  for (const element of document.querySelectorAll("canvas, figure img, #controls")) element.hidden = !element.hidden;
  for (const canvas of canvases) orbit(canvas, camera, draw);
  byId("cut").oninput = window.onresize = draw;
  draw();
}

const viewsStarted = startViews();
