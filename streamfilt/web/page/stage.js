// The picture: before and after with a split, zoom and panning.
"use strict";

class Stage {
  static MAX_ZOOM = 32;

  constructor(element, canvas, handle, onZoom) {
    Object.assign(this, { element, canvas, handle, onZoom });
    this.images = [];
    this.size = [16, 9];
    this.split = 0.5;
    this.zoom = null; // the screen's pixels to one of the picture's; null fits it in
    this.centre = [0.5, 0.5];
    this.pointers = new Map();
    new ResizeObserver(() => this.draw()).observe(element);
    element.addEventListener("pointerdown", (event) => this.press(event));
    element.addEventListener("pointermove", (event) => this.drag(event));
    for (const name of ["pointerup", "pointercancel"]) {
      element.addEventListener(name, (event) => this.pointers.delete(event.pointerId));
    }
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomTo(this.scale * 1.25 ** -Math.sign(event.deltaY), this.place(event));
    });
    element.addEventListener("keydown", (event) => this.key(event));
  }

  get fitting() {
    return Math.min(this.canvas.width / this.size[0], this.canvas.height / this.size[1]);
  }

  get scale() {
    return this.zoom ?? this.fitting;
  }

  get room() {
    return [this.canvas.width, this.canvas.height];
  }

  show(images) {
    this.images = images;
    this.draw();
  }

  resize(width, height) {
    if (width === this.size[0] && height === this.size[1]) return;
    this.size = [width, height];
    this.element.style.setProperty("--shape", `${width} / ${height}`);
    this.draw();
  }

  // The point `fixed` of the canvas keeps showing the same place.
  zoomTo(zoom, fixed = this.room.map((side) => side / 2)) {
    const before = this.scale;
    this.zoom = zoom && clamp(zoom, Math.min(this.fitting, 1), Stage.MAX_ZOOM);
    this.centre = this.centre.map((centre, axis) => {
      const offset = (fixed[axis] - this.room[axis] / 2) / this.size[axis];
      return centre + offset / before - offset / this.scale;
    });
    this.draw();
  }

  // In whole powers of two, at which every pixel is equally large.
  zoomBy(direction) {
    const power = Math.log2(this.scale) + direction * 0.01;
    this.zoomTo(2 ** (direction > 0 ? Math.ceil(power) : Math.floor(power)));
  }

  pan(shift) {
    this.centre = this.centre.map((at, axis) => at - shift[axis] / this.size[axis] / this.scale);
    this.draw();
  }

  place(event) {
    const box = this.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top].map((css) => css * devicePixelRatio);
  }

  press(event) {
    this.element.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, this.place(event));
    this.movesSplit = this.handle.contains(event.target) || this.scale <= this.fitting;
  }

  drag(event) {
    const from = this.pointers.get(event.pointerId);
    if (!from) return;
    const to = this.place(event);
    this.pointers.set(event.pointerId, to);
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) {
      const distance = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      this.movesSplit = false;
      this.zoomTo((this.scale * distance(to)) / distance(from), other);
    } else if (this.movesSplit) {
      this.moveSplit(to[0] / this.canvas.width);
    } else {
      this.pan([to[0] - from[0], to[1] - from[1]]);
    }
  }

  key(event) {
    const arrows = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
    const step = arrows[event.key];
    if (!step) return;
    event.preventDefault();
    if (event.target === this.handle) this.moveSplit(this.split + (step[1] - step[0]) * 0.02);
    else this.pan(step.map((steps) => steps * 60 * devicePixelRatio));
  }

  moveSplit(share) {
    this.split = clamp(share, 0, 1);
    this.draw();
  }

  draw() {
    const { canvas, element } = this;
    const box = element.getBoundingClientRect();
    const room = [box.width, box.height].map((side) => Math.round(side * devicePixelRatio) || 1);
    if (canvas.width !== room[0] || canvas.height !== room[1]) [canvas.width, canvas.height] = room;
    const size = this.size.map((side) => Math.round(side * this.scale));
    this.centre = this.centre.map((centre, axis) => {
      const half = Math.min(room[axis] / size[axis] / 2, 0.5);
      return clamp(centre, half, 1 - half);
    });
    const corner = room.map((side, axis) => Math.round(side / 2 - this.centre[axis] * size[axis]));
    const context = canvas.getContext("2d");
    context.clearRect(0, 0, ...room);
    // Smoothing would hide the noise, so only a picture that is made smaller gets it.
    context.imageSmoothingEnabled = this.scale < 1;
    this.images.forEach((image, index) => {
      const from = index && Math.round(this.split * room[0]);
      context.save();
      context.beginPath();
      context.rect(from, 0, room[0] - from, room[1]);
      context.clip();
      context.drawImage(image, ...corner, ...size);
      context.restore();
    });
    this.handle.hidden = this.images.length < 2;
    this.handle.style.left = `${this.split * 100}%`;
    this.handle.setAttribute("aria-valuenow", Math.round(this.split * 100));
    this.onZoom(this.scale);
  }
}

function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
