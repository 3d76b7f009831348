// A map of the site. The report and the live map draw theirs with the same class.

let mapCount = 0;

/**
 * `show` takes a scene, all of whose parts are optional:
 *   layer        a field in colour: {legend, bands}, with an SVG path for each level
 *   instruments  with their readings, which are drawn up to `time`, and perhaps a `route`
 *   gas          the scale on which readings are coloured
 *   peaks        whether a fixed sensor shows its highest reading, and not its last
 *   wind         the measured one, for the badge
 *   sources, trusted, trueSources
 */
class SiteMap {
  #scene = {};

  constructor(parent, site, viewport, { ownsWheel = false } = {}) {
    [this.site, this.viewport] = [site, viewport];
    this.field = svg("g", { class: "field" });
    this.sheet = this.#drawSheet();
    this.marks = svg("g");
    this.legend = html("div", { class: "legend" });
    const picture = svg("svg", { role: "img", "aria-label": "Map" }, this.sheet, this.marks);
    this.frame = html("div", { class: "map" }, picture);
    this.badge = html("div", {}, windBadge(site.wind));
    const tools = html("div", { class: "tools" }, this.badge, this.#buttons());
    this.frame.style.setProperty("--shape", clamp(viewport.size[0] / viewport.size[1], 0.8, 2));
    parent.append(html("div", { class: "site-map" }, tools, this.frame), this.legend);

    followGestures(picture, viewport, () => this.#projection(), ownsWheel);
    viewport.addEventListener("change", () => this.#draw());
    onResize(this.frame, () => this.#draw());
  }

  show(scene) {
    const { layer } = scene;
    if (layer?.bands !== this.#scene.layer?.bands) {
      const band = (d, index) => d && svg("path", { d, fill: layer.legend.colours[index] });
      fill(this.field, layer?.bands.map(band));
    }
    const key = html("div", { class: "keys" }, symbolKey(this.site, scene));
    fill(this.legend, layer && colourBar(layer.legend), key);
    if (scene.wind) fill(this.badge, windBadge(scene.wind));
    this.#scene = scene;
    this.#draw();
  }

  #projection() {
    return this.viewport.projection(this.frame.clientWidth, this.frame.clientHeight);
  }

  #drawSheet() {
    const { ground, buildings, structures, roofs, arrows, zones } = this.site;
    const id = `ground-${++mapCount}`;
    this.field.setAttribute("clip-path", `url(#${id})`);
    return svg("g", { class: "sheet" },
      svg("clipPath", { id }, svg("path", { d: ground })),
      svg("path", { class: "ground", d: ground }),
      roofs && svg("path", { class: "buildings", d: buildings }), // gas lies over roofs too
      this.field,
      svg("path", { class: "arrows", d: arrows }),
      svg("path", { class: roofs ? "buildings walls" : "buildings", d: buildings }),
      structures && svg("path", { class: "structures", d: structures }),
      zones.map((d) => svg("path", { class: "zone", d })));
  }

  #buttons() {
    const { viewport } = this;
    const button = (sign, title, action) => {
      const element = html("button", { title, "aria-label": title }, sign);
      element.addEventListener("click", action);
      return element;
    };
    const toSource = () => viewport.frame(this.#scene.sources);
    this.sourceButton = button(icon(GLYPHS.source(3)), "Zoom to the source", toSource);
    return html("div", { class: "zoom" },
      button("+", "Zoom in", () => viewport.zoomAbout(viewport.centre, 1.6)),
      button("−", "Zoom out", () => viewport.zoomAbout(viewport.centre, 1 / 1.6)),
      button(icon(patch({ class: "vane" })), "Show the whole site", () => viewport.reset()),
      this.sourceButton);
  }

  #draw() {
    const projection = this.#projection();
    if (!projection.scale) return;
    const { bounds, unit } = this.site;
    const corner = projection.toScreen([bounds[0], bounds[3]]);
    const transform = `translate(${pixel(corner)}) scale(${unit * projection.scale})`;
    this.sheet.setAttribute("transform", transform);
    this.frame.classList.toggle("zoomed", this.viewport.zoom > 1);
    this.sourceButton.hidden = !this.#scene.sources?.length;
    const marks = drawMarks(this.site, this.#scene, projection);
    fill(this.marks, marks, scaleBar(projection), northArrow(projection));
  }
}
