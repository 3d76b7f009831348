// Which part of the site is in view. Maps that share a viewport move together.

const MOST_ZOOM = 60;

class Viewport extends EventTarget {
  constructor(bounds) {
    super();
    this.bounds = bounds;
    this.reset();
  }

  get size() {
    const [xmin, ymin, xmax, ymax] = this.bounds;
    return [xmax - xmin, ymax - ymin];
  }

  reset() {
    this.moveTo(this.bounds.slice(0, 2), 1);
  }

  /** The centre is held where the site still fills the view. */
  moveTo(centre, zoom) {
    this.zoom = clamp(zoom, 1, MOST_ZOOM);
    this.centre = centre.map((value, axis) => {
      const half = this.size[axis] / this.zoom / 2;
      return clamp(value, this.bounds[axis] + half, this.bounds[axis + 2] - half);
    });
    this.dispatchEvent(new Event("change"));
  }

  /** Zoom by a factor, keeping one place where it is. */
  zoomAbout(place, factor) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    const shrink = this.zoom / zoom;
    this.moveTo(place.map((value, axis) => value + (this.centre[axis] - value) * shrink), zoom);
  }

  /** Show the sources and some places, with enough round them to recognise where that is. */
  frame(sources, places = []) {
    const corners = sources.flatMap(({ x, y, radius_95 }) =>
      [-2.5, 2.5].map((reach) => [x + reach * radius_95, y + reach * radius_95]));
    const ranges = [0, 1].map((axis) => extent([...corners, ...places].map((at) => at[axis])));
    const zooms = ranges.map(([low, high], axis) => 1 / ((high - low) / this.size[axis] + 0.2));
    this.moveTo(ranges.map(([low, high]) => (low + high) / 2), Math.min(...zooms));
  }

  /** Between metres and the pixels of a map of this size. */
  projection(width, height) {
    const scale = this.zoom * Math.min(width / this.size[0], height / this.size[1]);
    const [east, north] = this.centre;
    return {
      width,
      height,
      scale,
      toScreen: ([x, y]) => [width / 2 + (x - east) * scale, height / 2 - (y - north) * scale],
      toSite: ([u, v]) => [east + (u - width / 2) / scale, north - (v - height / 2) / scale],
    };
  }
}

/** Drag to pan, and pinch or scroll to zoom. On a page that scrolls, the wheel needs Ctrl. */
function followGestures(element, viewport, projection, ownsWheel) {
  const pointers = new Map();
  const placeOf = (event) => {
    const { left, top } = element.getBoundingClientRect();
    return projection().toSite([event.clientX - left, event.clientY - top]);
  };
  const gap = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;

  element.addEventListener("pointerdown", (event) => {
    pointers.set(event.pointerId, event);
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("lostpointercapture", (event) => pointers.delete(event.pointerId));
  element.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId);
    if (!before) return;
    pointers.set(event.pointerId, event);
    const other = [...pointers.values()].find((pointer) => pointer !== event);
    if (other) return viewport.zoomAbout(placeOf(other), gap(event, other) / gap(before, other));
    const [from, to] = [placeOf(before), placeOf(event)];
    viewport.moveTo(viewport.centre.map((value, i) => value + from[i] - to[i]), viewport.zoom);
  });
  element.addEventListener("wheel", (event) => {
    if (!ownsWheel && !event.ctrlKey) return;
    event.preventDefault();
    viewport.zoomAbout(placeOf(event), Math.exp(-clamp(event.deltaY, -100, 100) / 300));
  }, { passive: false });
}
