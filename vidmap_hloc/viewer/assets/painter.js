// Draws round points and lines of any width with WebGL 2.

const POINT_SHADER = `
  in vec3 first, second;  // position and colour
  void main() {
    gl_Position = clip_from_world * vec4(first, 1);
    gl_PointSize = size;
    // Lifted, so that dark points show on the dark page.
    color = tint.a > 0. ? tint.rgb : 0.1 + 0.9 * pow(second, vec3(0.8));
  }`;

// WebGL's own lines are one pixel wide, so each segment is an instance of a quad.
const LINE_SHADER = `
  in vec3 first, second;  // the two ends
  vec4 in_front(vec4 end, vec4 other) {
    float own = end.z + end.w, others = other.z + other.w;
    return own < 0. && others > 0. ? mix(end, other, own / (own - others)) : end;
  }
  void main() {
    vec4 a = clip_from_world * vec4(first, 1), b = clip_from_world * vec4(second, 1);
    vec4 from = in_front(a, b), to = in_front(b, a);
    vec2 along = normalize((to.xy / to.w - from.xy / from.w) * viewport + 1e-9);
    float side = gl_VertexID % 2 == 0 ? 1. : -1.;
    gl_Position = gl_VertexID < 2 ? from : to;
    gl_Position.xy += side * vec2(-along.y, along.x) * size / viewport * gl_Position.w;
    color = tint.rgb;
  }`;

class Painter {
  constructor(gl) {
    this.gl = gl;
    const round = "if (length(gl_PointCoord - 0.5) > 0.5) discard;";
    this.pointProgram = this.compile(POINT_SHADER, round);
    this.lineProgram = this.compile(LINE_SHADER, "");
  }

  compile(vertexBody, fragmentStart) {
    const gl = this.gl;
    const head = "#version 300 es\nprecision highp float;\n";
    const uniforms = `uniform mat4 clip_from_world; uniform vec2 viewport;
      uniform float size; uniform vec4 tint; out vec3 color;`;
    const fragment = `in vec3 color; out vec4 result;
      void main() { ${fragmentStart} result = vec4(color, 1); }`;
    const program = gl.createProgram();
    for (const [kind, source] of [
      [gl.VERTEX_SHADER, uniforms + vertexBody],
      [gl.FRAGMENT_SHADER, fragment],
    ]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, head + source);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.bindAttribLocation(program, 0, "first");
    gl.bindAttribLocation(program, 1, "second");
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS)) {
      throw new Error(gl.getProgramInfoLog(program));
    }
    return program;
  }

  upload(values) {
    const gl = this.gl;
    const buffer = gl.createBuffer();
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
    return buffer;
  }

  // `colors` is one CSS colour, or three bytes for each point.
  points(positions, colors, size) {
    const color = typeof colors === "string" ? colors : null;
    const rgb = color ? new Uint8Array(positions.length) : colors;
    const buffers = [this.upload(Float32Array.from(positions)), this.upload(rgb)];
    return { isLines: false, buffers, count: positions.length / 3, color, size };
  }

  // Each two positions make a segment; with `joined`, each one and the next.
  lines(positions, color, size, joined = false) {
    const buffers = [this.upload(Float32Array.from(positions))];
    const count = joined ? positions.length / 3 - 1 : positions.length / 6;
    return { isLines: true, buffers, count, stride: joined ? 12 : 24, color, size };
  }

  release(shapes) {
    for (const shape of shapes) shape.buffers.forEach((buffer) => this.gl.deleteBuffer(buffer));
  }

  draw(shapes, clipFromWorld) {
    const gl = this.gl;
    gl.viewport(0, 0, gl.canvas.width, gl.canvas.height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    for (const shape of shapes.filter(({ count }) => count > 0)) {
      const program = shape.isLines ? this.lineProgram : this.pointProgram;
      const uniform = (name) => gl.getUniformLocation(program, name);
      const channel = (i) => parseInt(shape.color.slice(1 + 2 * i, 3 + 2 * i), 16) / 255;
      gl.useProgram(program);
      gl.uniformMatrix4fv(uniform("clip_from_world"), true, clipFromWorld);
      gl.uniform2f(uniform("viewport"), gl.canvas.width, gl.canvas.height);
      gl.uniform1f(uniform("size"), shape.size * devicePixelRatio);
      gl.uniform4fv(uniform("tint"), shape.color ? [...[0, 1, 2].map(channel), 1] : [0, 0, 0, 0]);
      if (shape.isLines) this.drawLines(shape);
      else this.drawPoints(shape);
    }
  }

  bind(location, buffer, type, stride, offset, divisor) {
    const gl = this.gl;
    gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, 3, type, type !== gl.FLOAT, stride, offset);
    gl.vertexAttribDivisor(location, divisor);
  }

  drawPoints({ buffers, count, color }) {
    const gl = this.gl;
    // Only the cloud hides itself; paths and markers are drawn over it in order.
    if (!color) gl.enable(gl.DEPTH_TEST);
    this.bind(0, buffers[0], gl.FLOAT, 0, 0, 0);
    this.bind(1, buffers[1], gl.UNSIGNED_BYTE, 0, 0, 0);
    gl.drawArrays(gl.POINTS, 0, count);
    gl.disable(gl.DEPTH_TEST);
  }

  drawLines({ buffers, count, stride }) {
    const gl = this.gl;
    this.bind(0, buffers[0], gl.FLOAT, stride, 0, 1);
    this.bind(1, buffers[0], gl.FLOAT, stride, 12, 1);
    gl.drawArraysInstanced(gl.TRIANGLE_STRIP, 0, 4, count);
  }
}
