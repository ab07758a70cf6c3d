// The print is marched straight from the dose, so any exposure shows at once and needs no mesh.
// One texture holds it all: the chosen scenario's dose in r, the inserts in g,
// and in a the depth in what is shown as a ghost.
const byId = (id) => document.getElementById(id);

const VERTEX = `#version 300 es
out vec2 screen;
void main() {
  screen = vec2(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0);
  gl_Position = vec4(screen, 0, 1);
}`;

const FRAGMENT = `#version 300 es
precision highp float;
precision highp sampler3D;
uniform sampler3D volume;
uniform vec3 size, right, up, forward, low, high, large, exact, small;
uniform float threshold, reach, ghost, extruded, softest, stiffest;
in vec2 screen;
out vec4 colour;

vec4 at(vec3 p) { return textureLod(volume, p / size, 0.0); }
float over(vec3 p) { return at(p).r - threshold; }
float insert(vec3 p) { return at(p).g; }
float inside(vec3 p) { return at(p).a - 0.5; }
#define GRADIENT(f, p) vec3(f(p + e.xyy) - f(p - e.xyy), f(p + e.yxy) - f(p - e.yxy), f(p + e.yyx) - f(p - e.yyx))
const vec2 e = vec2(1, 0);

vec3 responding(float dose) {
  float share = clamp(2.0 * (dose - softest) / (stiffest - softest), 0.0, 2.0);
  return mix(mix(vec3(0.99, 0.91, 0.3), vec3(0.13, 0.57, 0.55), min(share, 1.0)), vec3(0.27, 0, 0.33), max(share - 1.0, 0.0));
}

vec3 shaded(vec3 p, vec3 normal) {
  float error = clamp(2.0 * reach * inside(p), -1.0, 1.0);
  if (extruded > 0.0 && abs(normal.z) > 0.7) error = min(error, 0.0);  // a 2D part has no true top
  vec3 lamp = normalize(0.5 * normalize(up) - 0.4 * normalize(right) - forward);
  vec3 own = mix(exact, error < 0.0 ? large : small, abs(error));
  // The skin has the gel dose all over, so a response is read under it.
  if (stiffest > 0.0) own = responding(max(at(p - 4.0 * normal).r, at(p - 8.0 * normal).r));
  return own * (0.4 + 0.6 * max(dot(normal, lamp), 0.0));
}

void main() {
  vec3 origin = size / 2.0 + screen.x * right + screen.y * up, way = forward + 1e-7;
  vec3 near = min((low - origin) / way, (high - origin) / way), far = max((low - origin) / way, (high - origin) / way);
  float first = max(near.x, max(near.y, near.z)), last = min(far.x, min(far.y, far.z));
  vec3 seen = vec3(1), veil = vec3(0);
  float clear = 1.0, before = 0.0, depth = inside(origin + first * way);
  for (float t = first; t < last; t += 0.7) {
    vec3 p = origin + t * way;
    vec4 here = at(p);
    float dose = here.r - threshold;
    if (here.g > 0.5) {
      seen = vec3(0.2, 0.2, 0.24) + 0.2 * abs(dot(normalize(GRADIENT(insert, p) + 1e-9), way));
      break;
    }
    if (dose >= 0.0) {
      if (t == first) {  // a cut face
        seen = vec3(0.3, 0.32, 0.36) + 0.05 * step(0.5, fract((gl_FragCoord.x + gl_FragCoord.y) / 10.0));
        if (stiffest > 0.0) seen = responding(here.r);
        if (here.a < 0.5) seen = mix(seen, large, min(2.0 * reach * (0.5 - here.a), 1.0));
        break;
      }
      p -= way * 0.7 * dose / (dose - before);
      seen = shaded(p, -normalize(GRADIENT(over, p) + 1e-9));
      break;
    }
    if (ghost > 0.0 && depth < 0.0 && here.a >= 0.5) {
      float opacity = 0.4 - 0.28 * abs(dot(normalize(GRADIENT(inside, p) + 1e-9), way));
      veil += clear * opacity * vec3(0.35, 0.35, 0.4);
      clear *= 1.0 - opacity;
    }
    before = dose;
    depth = here.a - 0.5;
  }
  colour = vec4(veil + clear * seen, 1);
}`;

async function unpacked(view) {
  const packed = Uint8Array.from(atob(view.data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function texels(view, planes, scenario) {
  const count = view.size[0] * view.size[1] * view.size[2], mixed = new Uint8Array(4 * count);
  for (const [plane, channel] of [[scenario, 0], [view.scenarios + 1, 1], [view.scenarios, 3]]) {
    for (let i = 0; i < count; i++) mixed[4 * i + channel] = planes[plane * count + i];
  }
  return mixed;
}

// Gives a function that sets uniforms and draws, or null where this browser cannot.
async function renderer(canvas, view) {
  const gl = window.DecompressionStream && canvas.getContext("webgl2", { preserveDrawingBuffer: true, antialias: false });
  if (!gl || gl.getParameter(gl.MAX_3D_TEXTURE_SIZE) < Math.max(...view.size)) return null;
  const program = gl.createProgram();
  for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) return null;
  gl.useProgram(program);
  gl.bindTexture(gl.TEXTURE_3D, gl.createTexture());
  gl.texParameteri(gl.TEXTURE_3D, gl.TEXTURE_MIN_FILTER, gl.LINEAR);
  for (const axis of "STR") gl.texParameteri(gl.TEXTURE_3D, gl[`TEXTURE_WRAP_${axis}`], gl.CLAMP_TO_EDGE);
  const planes = await unpacked(view);
  let shown = null;
  return (scenario, uniforms) => {
    if (scenario !== shown) gl.texImage3D(gl.TEXTURE_3D, 0, gl.RGBA8, ...view.size, 0, gl.RGBA, gl.UNSIGNED_BYTE, texels(view, planes, scenario));
    shown = scenario;
    for (const [name, value] of Object.entries(uniforms)) {
      gl[value.length ? "uniform3fv" : "uniform1f"](gl.getUniformLocation(program, name), value);
    }
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.drawArrays(gl.TRIANGLES, 0, 3);
  };
}

// A camera that drags, arrow keys and the wheel move. `draw` is called after each move.
function orbit(canvas, camera, draw) {
  function move(turn, tilt, zoom) {
    camera.turn += turn;
    camera.tilt = Math.min(Math.max(camera.tilt + tilt, -1.57), 1.57);
    camera.zoom = Math.min(Math.max(camera.zoom * zoom, 0.5), 20);
    draw();
  }

  const keys = {
    ArrowLeft: [0.15, 0, 1], ArrowRight: [-0.15, 0, 1], ArrowUp: [0, -0.15, 1], ArrowDown: [0, 0.15, 1],
    "+": [0, 0, 1.2], "=": [0, 0, 1.2], "-": [0, 0, 1 / 1.2],
  };
  canvas.onkeydown = (event) => keys[event.key] && (event.preventDefault(), move(...keys[event.key]));
  canvas.onwheel = (event) => (event.preventDefault(), move(0, 0, event.deltaY < 0 ? 1.1 : 1 / 1.1));
  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => event.buttons && move(-event.movementX / 100, event.movementY / 100, 1);
}

// The uniforms of a camera. It also sizes the canvas.
function looking(canvas, camera, size) {
  const scaled = (vector, factor) => vector.map((value) => value * factor);
  const [sin, cos, rise, level] = [Math.sin(camera.turn), Math.cos(camera.turn), Math.sin(camera.tilt), Math.cos(camera.tilt)];
  const half = Math.hypot(...size) / 2 / camera.zoom / 1.2, width = Math.min(canvas.clientWidth, 900);
  if (width && canvas.width !== width) Object.assign(canvas, { width, height: Math.round(0.75 * width) });
  return { size, right: scaled([cos, sin, 0], half * 4 / 3), up: scaled([-sin * rise, cos * rise, level], half), forward: [-sin * level, cos * level, -rise] };
}
