// The patterns, at the printer's own speed.
{
  const { pictures, labels, rpm } = JSON.parse(byId("frame-data").textContent);
  const angle = byId("angle"), button = byId("play"), resting = button.textContent;
  let timer = null;
  angle.oninput = () => {
    byId("frame").src = pictures[angle.value];
    byId("angle-text").textContent = labels[angle.value];
  };
  const step = () => {
    angle.value = (Number(angle.value) + 1) % pictures.length;
    angle.oninput();
  };
  button.onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(step, 60000 / rpm / pictures.length);
    button.textContent = timer ? "Pause" : resting;
  };
  angle.oninput();
  if (!matchMedia("(prefers-reduced-motion: reduce)").matches) button.onclick();
}
