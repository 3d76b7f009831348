// Axes for charts.

/** An axis gives a value's share of its length, and about `count` round values to mark. */
function linearAxis(title, [low, high], margin = 0.04) {
  return {
    title,
    share: (value) => margin + ((1 - 2 * margin) * (value - low)) / (high - low),
    ticks(count) {
      const step = roundStep((2 * (high - low)) / Math.max(count, 4));
      const first = Math.ceil(low / step);
      const length = Math.floor(high / step + 1e-9) - first + 1;
      return Array.from({ length }, (_, index) => (first + index) * step);
    },
  };
}

/** Linear or, for values that reach far above `small`, logarithmic from there on. */
function wideAxis(title, [low, high], small) {
  if (high < 50 * small) return linearAxis(title, [low, high]);
  const knee = 10 ** Math.round(Math.log10(Math.max(small, high / 1e5)));
  const squeeze = (value) => Math.asinh(value / knee);
  const even = linearAxis(title, [squeeze(low), squeeze(high)]);
  const decades = Array.from({ length: 7 }, (_, power) => knee * 10 ** power);
  const marks = [...decades.map((value) => -value), 0, ...decades];
  return {
    title: `${title}, log scale`,
    share: (value) => even.share(squeeze(value)),
    ticks: () => marks.filter((value) => value >= low && value <= high),
  };
}

/** A chart that fills its element. `draw` is given the function from values to pixels. */
class Plot {
  constructor(parent) {
    this.picture = svg("svg", { role: "img", "aria-label": "Chart" });
    this.frame = html("div", { class: "plot" }, this.picture);
    parent.append(this.frame);
    onResize(this.frame, () => this.#draw());
  }

  show(across, up, draw) {
    this.content = { across, up, draw };
    this.#draw();
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.frame;
    if (!this.content || !width) return;
    const { across, up, draw } = this.content;
    const tick = (value) => number(value, 8);
    const levels = up.ticks(height / 45);
    const left = 12 + 6.5 * Math.max(2, ...levels.map((value) => tick(value).length));
    const [top, right, bottom] = [20, width - 14, height - 32];
    const x = (value) => left + across.share(value) * (right - left);
    const y = (value) => bottom - up.share(value) * (bottom - top);
    const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);
    fill(this.picture,
      levels.map((value) => [
        svg("path", { class: "grid", d: `M${left} ${y(value)}H${right}` }),
        text(left - 6, y(value) + 4, "end", tick(value)),
      ]),
      across.ticks(width / 90).map((value) => [
        svg("path", { class: "grid", d: `M${x(value)} ${top}V${bottom}` }),
        text(x(value), bottom + 14, "middle", tick(value)),
      ]),
      text(0, 11, "start", up.title),
      text(right, height - 3, "end", across.title),
      draw(([a, b]) => [x(a), y(b)], { left, right }));
  }
}
