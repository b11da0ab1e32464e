// Each recent frame's time by stage, against the frame time.
"use strict";

class Plot {
  static FRAMES = 150;
  static STAGES = { decode: "#8b949e", queue: "#e3b341", filter: "#58a6ff", write: "#56d364" };
  static MARKS = { drop: "#ff7b72", reconnect: "#d2a8ff" };

  constructor(canvas, legend) {
    this.canvas = canvas;
    this.clear();
    for (const [name, colour] of Object.entries({ ...Plot.STAGES, ...Plot.MARKS })) {
      const key = document.createElement("b");
      key.style.color = colour;
      key.textContent = "\u25a0";
      legend.append(key, `${name}\u2002 `);
    }
  }

  clear() {
    this.rows = [];
    this.reconnects = null;
  }

  get latest() {
    return this.rows.at(-1)?.frame ?? -1;
  }

  add(stats) {
    const fresh = stats.recent.filter((row) => row.frame > this.latest);
    if (fresh.length) {
      fresh[0].reconnected = stats.reconnects > (this.reconnects ?? stats.reconnects);
      this.reconnects = stats.reconnects;
    }
    this.rows = [...this.rows, ...fresh].slice(-Plot.FRAMES);
    this.draw(stats.frame_time_ms);
  }

  // The median wait from a frame's arrival to its hand-over to the output.
  get latency() {
    const times = this.rows.filter((row) => !row.dropped).map((r) => r.queue_ms + r.filter_ms);
    return times.sort((a, b) => a - b)[times.length >> 1];
  }

  draw(frameTime) {
    const { canvas } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    const parts = (row) => Object.keys(Plot.STAGES).map((stage) => row[`${stage}_ms`] ?? 0);
    const longest = Math.max(...this.rows.map((row) => parts(row).reduce((a, b) => a + b)));
    const perMs = height / clamp(longest * 1.05, frameTime * 1.25, frameTime * 4);
    const step = width / Plot.FRAMES;
    this.rows.forEach((row, index) => {
      const x = width - (this.rows.length - index) * step;
      let y = height;
      if (row.dropped || row.reconnected) {
        context.fillStyle = row.reconnected ? Plot.MARKS.reconnect : Plot.MARKS.drop;
        context.fillRect(x, 0, step, height);
      }
      parts(row).forEach((ms, stage) => {
        context.fillStyle = Object.values(Plot.STAGES)[stage];
        context.fillRect(x, (y -= ms * perMs), step, ms * perMs);
      });
    });
    const line = height - frameTime * perMs;
    context.fillStyle = "#e6e8eb";
    context.fillRect(0, line, width, 1);
    context.font = "12px system-ui, sans-serif";
    context.fillText(`frame time, ${frameTime.toFixed(1)} ms`, 4, line - 4);
  }
}
