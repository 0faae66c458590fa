// The 3D view: a point's or a vector's path, or an orientation as a solid. It is a plain canvas, so it needs no WebGL.

import { card, color, h } from "../common/dom.js";
import { multiply } from "../signals/simulated.js";
import { painter } from "../common/timing.js";
import { WIDTHS, isKnown } from "../signals/kinds.js";

const MOST_POINTS = 2000;
const KEY_TURNS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const UNITS = [
  [1, 0, 0],
  [0, 1, 0],
  [0, 0, 1],
];
const BODY = [1.15, 0.7, 0.16];

const scaled = (point, factor) => point.map((value, at) => value * (factor[at] ?? factor));

/** The six faces of the cube from -1 to 1, as an outward normal and four corners. */
const FACES = [0, 1, 2].flatMap((at) =>
  [-1, 1].map((side) => ({
    normal: scaled(UNITS[at], side),
    corners: [
      [-1, -1],
      [1, -1],
      [1, 1],
      [-1, 1],
    ].map(([u, v]) => [0, 1, 2].map((k) => [side, u, v][(k - at + 3) % 3])),
  })),
);

function rotation(quaternion) {
  const [w, x, y, z] = scaled(quaternion, 1 / Math.hypot(...quaternion));
  return (point) => multiply(multiply([w, x, y, z], [0, ...point]), [w, -x, -y, -z]).slice(1);
}

/** Draws points of the cube from -1 to 1, with z up. */
class Scene {
  constructor(canvas, { yaw, pitch }) {
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.translate(width / 2, height / 2);
    Object.assign(this.pen, {
      lineJoin: "round",
      lineCap: "round",
      textAlign: "center",
      textBaseline: "middle",
    });
    this.pen.font = `600 12px ${getComputedStyle(canvas).fontFamily}`;
    Object.assign(this, { yaw, pitch, size: Math.min(width, height) / 3.4 });
  }

  /** Right, down, and towards the viewer. */
  project([x, y, z]) {
    const right = x * Math.cos(this.yaw) - y * Math.sin(this.yaw);
    const away = x * Math.sin(this.yaw) + y * Math.cos(this.yaw);
    const up = z * Math.cos(this.pitch) + away * Math.sin(this.pitch);
    return [this.size * right, -this.size * up, z * Math.sin(this.pitch) - away * Math.cos(this.pitch)];
  }

  /** Above 0 for a face that is turned to the viewer. */
  faces(normal) {
    return this.project(normal)[2];
  }

  path(points, name, width, fill = 0) {
    const { pen } = this;
    pen.beginPath();
    for (const point of points) pen.lineTo(...this.project(point).slice(0, 2));
    pen.strokeStyle = pen.fillStyle = color(name);
    pen.lineWidth = width;
    if (fill) {
      pen.closePath();
      pen.globalAlpha = fill;
      pen.fill();
      pen.globalAlpha = 1;
    }
    pen.stroke();
  }

  dots(points, name, radius) {
    this.pen.fillStyle = color(name);
    this.pen.beginPath();
    for (const [right, down] of points.map((point) => this.project(point))) {
      this.pen.moveTo(right, down);
      this.pen.arc(right, down, radius, 0, 2 * Math.PI);
    }
    this.pen.fill();
  }

  label(text, point, name) {
    this.pen.fillStyle = color(name);
    this.pen.fillText(text, ...this.project(point).slice(0, 2));
  }

  /** For a path in a plane, seen from above. */
  floor(names) {
    this.size *= 1.4;
    this.path(FACES.at(-1).corners, "border", 1, 0.22);
    this.label(names[0], [0, -1.1, 0], "muted");
    this.label(names[1], [-1.1, 0, 0], "muted");
  }

  /** The three far walls, and each axis's name by the middle of a near edge. */
  room(names) {
    for (const { normal, corners } of FACES)
      if (this.faces(normal) < 0) this.path(corners, "border", 1, 0.22);
    const [x, y, z] = UNITS.map((unit) => Math.sign(this.faces(unit)) || 1);
    const places = [
      [0, 1.18 * y, -1.08 * z],
      [1.18 * x, 0, -1.08 * z],
      [-1.08 * x, 1.08 * y, 0],
    ];
    names.forEach((name, at) => this.label(name, places[at], "muted"));
  }
}

/** All three axes share one scale, so that the path keeps its shape. */
function drawPath(scene, measured, output) {
  const [low, high] = [Math.min, Math.max].map((pick) =>
    [0, 1, 2].map((at) => pick(...[...measured, ...output].map((row) => row[at]))),
  );
  const reach = Math.max(...high.map((value, at) => value - low[at])) / 2 || 1;
  const fit = (row) => row.map((value, at) => (value - (low[at] + high[at]) / 2) / reach);
  scene.dots(measured.map(fit), "input", 1.4);
  scene.path(output.map(fit), "output", 1.8);
  scene.dots(output.slice(-1).map(fit), "output", 5);
}

function drawBody(scene, measured, output) {
  if (output) {
    const turn = rotation(output);
    for (const { normal, corners } of FACES) {
      const facing = scene.faces(turn(normal));
      if (facing > 0)
        scene.path(
          corners.map((c) => turn(scaled(c, BODY))),
          "output",
          1.5,
          0.85 - 0.5 * facing,
        );
    }
    UNITS.forEach((unit, at) => {
      if (scene.faces(turn(unit)) < -0.35) return;
      scene.path(
        [BODY[at], BODY[at] + 0.25].map((far) => turn(scaled(unit, far))),
        "text",
        1.5,
      );
      scene.label(`${"xyz"[at]}′`, turn(scaled(unit, BODY[at] + 0.37)), "text");
    });
  }
  if (measured) {
    const turn = rotation(measured);
    for (const { normal, corners } of FACES) {
      const outline = [...corners, corners[0]].map((corner) => turn(scaled(corner, BODY)));
      if (scene.faces(turn(normal)) > 0) scene.path(outline, "input", 1.2);
    }
  }
}

/** `shown()` gives a series' rows to draw, as `before` and `after`. `order` is that of four values. */
export function spaceView(kind, order, shown, signal) {
  const [isBody, isFlat] = [kind === "orientation", kind === "point"];
  const camera = isFlat ? { yaw: 0, pitch: Math.PI / 2 } : { yaw: -0.6, pitch: 0.55 };
  const names = kind === "rgb" ? ["red", "green", "blue"] : [..."xyz"];
  const places =
    WIDTHS[kind] === 4 ? [...(isBody ? "wxyz" : "xyz")].map((name) => order.indexOf(name)) : [0, 1, 2];
  const points = (rows) => {
    const every = Math.ceil(rows.length / MOST_POINTS);
    const some = rows.filter((_, n) => (rows.length - 1 - n) % every === 0);
    return some.map((row) => places.map((at) => row[at] ?? 0)).filter(isKnown);
  };
  const turn = (right, down) => {
    camera.yaw += right;
    camera.pitch = Math.max(-1.5, Math.min(1.5, camera.pitch + down));
    redraw();
  };
  let grip;
  const turning = {
    tabindex: 0,
    "aria-label": "3D view. The arrow keys turn it.",
    onpointerdown(event) {
      grip = event;
      element.setPointerCapture(event.pointerId);
    },
    onpointermove(event) {
      if (!element.hasPointerCapture(event.pointerId)) return;
      turn((event.clientX - grip.clientX) / 100, (event.clientY - grip.clientY) / 100);
      grip = event;
    },
    onkeydown(event) {
      if (!(event.key in KEY_TURNS)) return;
      event.preventDefault();
      turn(...scaled(KEY_TURNS[event.key], 0.15));
    },
  };
  const element = h("canvas.space", { role: "img", ...(isFlat ? { "aria-label": "The path" } : turning) });
  const draw = () => {
    const scene = new Scene(element, camera);
    const { before, after } = shown();
    if (isFlat) scene.floor(names);
    else scene.room(names);
    if (isBody) drawBody(scene, points(before).at(-1), points(after).at(-1));
    else drawPath(scene, points(before), points(after));
  };
  const redraw = painter(element, draw, signal);
  const key = isBody ? "The last sample. Outline: before. Solid: after." : "Dots: before. Line: after.";
  return { element: card(isFlat ? "Path" : "In 3D", isFlat ? key : `${key} Drag to turn.`, element), redraw };
}
