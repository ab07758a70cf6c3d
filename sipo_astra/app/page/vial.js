// Draws the part in its vial, and lets the pointer move it, turn it and lay it on a face.
const MESH_VERTEX = `#version 300 es
in vec3 corner;
uniform mat3 turn, camera;
uniform vec3 shift, pivot;
out vec3 place;
void main() {
  place = turn * (corner - pivot) + pivot + shift;
  gl_Position = vec4(place * camera, 1);
  gl_PointSize = 3.0;
}`;

const MESH_FRAGMENT = `#version 300 es
precision highp float;
in vec3 place;
uniform vec3 paint, lamp;
uniform float reach, tallest, shaded;
out vec4 colour;
void main() {
  bool dark = shaded > 1.5 && (length(place.xy) > reach || abs(place.z) > tallest / 2.0);
  float light = shaded > 0.5 ? 0.42 + 0.58 * abs(dot(normalize(cross(dFdx(place), dFdy(place))), lamp)) : 1.0;
  colour = vec4((dark ? vec3(0.9, 0.45, 0.1) : paint) * light, 1);
}`;

const IDENTITY = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const sum = (...terms) => [0, 1, 2].map((k) => terms.reduce((total, [factor, vector]) => total + factor * vector[k], 0));
const unit = (a) => sum([1 / Math.hypot(...a), a]);
const transposed = (rows) => rows.map((_, k) => rows.map((row) => row[k]));
const product = (a, b) => a.map((row) => transposed(b).map((column) => dot(row, column)));

function turnAbout(axis, angle) {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return transposed(IDENTITY.map((e) => sum([cos, e], [sin, cross(axis, e)], [(1 - cos) * dot(axis, e), axis])));
}

function floats(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

// Pairs of points: a ring at each height, and uprights between them.
function cage(radius, heights, sides, uprights) {
  const at = (k, z) => [Math.cos((2 * k + 1) * Math.PI / sides), Math.sin((2 * k + 1) * Math.PI / sides)].map((wave) => wave * radius / Math.cos(Math.PI / sides)).concat(z);
  const every = [...Array(sides).keys()];
  return new Float32Array([...heights.flatMap((z) => every.flatMap((k) => [...at(k, z), ...at(k + 1, z)])),
    ...every.filter((k) => uprights && k % (sides / uprights) === 0).flatMap((k) => heights.flatMap((z) => at(k, z)))]);
}

class VialView {
  // `moved` gets a shift in mm, and `turned` a matrix, once the pointer lets go.
  constructor(canvas, moved, turned) {
    Object.assign(this, { canvas, moved, turned, tool: "move", camera: { turn: 0.5, tilt: 0.35, zoom: 1 }, layers: [] });
    const gl = (this.gl = canvas.getContext("webgl2", { preserveDrawingBuffer: true }));
    if (!gl) return;
    this.program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, MESH_VERTEX], [gl.FRAGMENT_SHADER, MESH_FRAGMENT]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(this.program, shader);
    }
    gl.linkProgram(this.program);
    gl.useProgram(this.program);
    orbit(canvas, this.camera, () => this.draw());
    const look = canvas.onpointermove;
    canvas.onpointermove = (event) => (this.drag ? this.dragTo(event) : look(event));
    canvas.addEventListener("pointerdown", (event) => this.press(event));
    canvas.onpointerup = () => this.release();
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  show({ view, vial, size, is_mesh }) {
    const { gl } = this, part = floats(view.part), half = 0.58 * size[2] + 0.05 * (vial.radius ?? 0);
    let far = 0;
    for (let k = 0; k < part.length; k += 3) far = Math.max(far, Math.hypot(part[k], part[k + 1]));
    const radius = Math.min(vial.radius ?? 0, 3 * far), lines = [[cage(0, [-half, half], 4, 1), [0.6, 0.65, 0.7]]];
    if (vial.radius) lines.push([cage(vial.radius, [-half, half], vial.is_square ? 4 : 96, vial.is_square ? 4 : 8), [0.62, 0.68, 0.73]]);
    if (vial.reach < (vial.radius ?? 0)) lines.push([cage(vial.reach, [-half], 96, 0), [0, 0.45, 0.7]]);
    for (const { buffer } of this.layers) gl.deleteBuffer(buffer);
    this.layers = [[part, [0.5, 0.74, 0.92], gl.TRIANGLES, 2], [floats(view.inserts), [0.35, 0.35, 0.4], gl.TRIANGLES, 1],
      ...lines.map((line) => [...line, gl.LINES, 0]), [floats(view.thin), [0.84, 0.37, 0], gl.POINTS, 0]].map(([points, paint, mode, shaded]) => {
      const buffer = gl.createBuffer();
      gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
      gl.bufferData(gl.ARRAY_BUFFER, points, gl.STATIC_DRAW);
      return { buffer, count: points.length / 3, paint, mode, shaded };
    });
    Object.assign(this, { part, vial, movable: is_mesh, extent: 1.05 * Math.hypot(Math.max(far, radius), half), turn: IDENTITY, shift: [0, 0, 0] });
    this.draw();
  }

  get axes() {
    const { turn, tilt, zoom } = this.camera, [sin, cos, rise, level] = [Math.sin(turn), Math.cos(turn), Math.sin(tilt), Math.cos(tilt)];
    const perPixel = 2 * this.extent / zoom / Math.min(this.canvas.clientWidth, this.canvas.clientHeight);
    return { right: [cos, sin, 0], up: [-sin * rise, cos * rise, level], forward: [-sin * level, cos * level, -rise], perPixel };
  }

  draw() {
    const { gl, canvas } = this;
    if (!this.part || !canvas.clientWidth) return;
    const { right, up, forward, perPixel } = this.axes, at = (name) => gl.getUniformLocation(this.program, name);
    Object.assign(canvas, { width: canvas.clientWidth * devicePixelRatio, height: canvas.clientHeight * devicePixelRatio });
    gl.viewport(0, 0, canvas.width, canvas.height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix3fv(at("camera"), false, [sum([2 / perPixel / canvas.clientWidth, right]), sum([2 / perPixel / canvas.clientHeight, up]), sum([0.05 / this.extent, forward])].flat());
    gl.uniform3fv(at("lamp"), unit(sum([0.55, up], [-0.4, right], [-1, forward])));
    gl.uniform3fv(at("pivot"), this.pivot?.() ?? [0, 0, 0]);
    for (const name of ["reach", "tallest"]) gl.uniform1f(at(name), this.vial[name]);
    for (const { buffer, count, paint, mode, shaded } of this.layers) {
      const isFixed = mode === gl.LINES;
      gl[mode === gl.POINTS ? "disable" : "enable"](gl.DEPTH_TEST);
      gl.uniformMatrix3fv(at("turn"), true, (isFixed ? IDENTITY : this.turn).flat());
      gl.uniform3fv(at("shift"), isFixed ? [0, 0, 0] : this.shift);
      gl.uniform3fv(at("paint"), paint);
      gl.uniform1f(at("shaded"), shaded);
      gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
      gl.enableVertexAttribArray(0);
      gl.vertexAttribPointer(0, 3, gl.FLOAT, false, 0, 0);
      gl.drawArrays(mode, 0, count);
    }
  }

  // The normal, towards the eye, of the nearest triangle under the pointer.
  faceAt({ offsetX, offsetY }) {
    const { right, up, forward, perPixel } = this.axes, { part, canvas } = this;
    const [x, y] = [(offsetX - canvas.clientWidth / 2) * perPixel, (canvas.clientHeight / 2 - offsetY) * perPixel];
    let nearest = Infinity, normal = null;
    for (let k = 0; k < part.length; k += 9) {
      const corners = [0, 3, 6].map((first) => part.subarray(k + first, k + first + 3)), flat = corners.map((c) => [dot(c, right) - x, dot(c, up) - y]);
      const shares = flat.map((_, j) => flat[(j + 1) % 3][0] * flat[(j + 2) % 3][1] - flat[(j + 1) % 3][1] * flat[(j + 2) % 3][0]), area = shares[0] + shares[1] + shares[2];
      if (!area || shares.some((share) => share / area < 0)) continue;
      const depth = dot(shares, corners.map((c) => dot(c, forward))) / area;
      if (depth < nearest) [nearest, normal] = [depth, unit(cross(sum([1, corners[1]], [-1, corners[0]]), sum([1, corners[2]], [-1, corners[0]])))];
    }
    return normal && sum([-Math.sign(dot(normal, forward)), normal]);
  }

  press(event) {
    const normal = this.movable && this.canvas.parentElement.ariaBusy !== "true" && this.faceAt(event);
    if (!normal) return;
    if (this.tool !== "lay") return void (this.drag = [event.clientX, event.clientY]);
    const axis = cross(normal, [0, 0, -1]);
    this.turned(turnAbout(Math.hypot(...axis) > 1e-6 ? unit(axis) : [1, 0, 0], Math.acos(Math.max(-1, Math.min(1, -normal[2])))));
  }

  dragTo({ clientX, clientY }) {
    const { right, perPixel } = this.axes, [across, down] = [clientX - this.drag[0], clientY - this.drag[1]];
    const rise = Math.sin(this.camera.tilt), steps = (pixels) => Math.round(pixels / 10) * Math.PI / 36;  // of 5 degrees
    // The part tips about whichever of the vial's x and y lies across the view.
    const level = Math.abs(right[0]) > Math.abs(right[1]) ? [Math.sign(right[0]), 0, 0] : [0, Math.sign(right[1]), 0];
    if (this.tool === "move") this.shift = sum([across * perPixel, right], [-down * perPixel / (Math.abs(rise) < 0.3 ? 0.3 : rise), cross([0, 0, 1], right)]);
    else this.turn = Math.abs(across) > Math.abs(down) ? turnAbout([0, 0, 1], steps(across)) : turnAbout(level, steps(down));
    this.draw();
  }

  release() {
    if (this.drag && this.shift.some(Boolean)) this.moved(this.shift);
    if (this.drag && this.turn !== IDENTITY) this.turned(this.turn);
    this.drag = null;
  }
}
