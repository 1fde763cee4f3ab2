// The keyframe with its tracks.

const PICTURE_SIZE = 960; // of the longer side, so that tracks stay sharp over a small picture

class PictureView {
  constructor(page) {
    this.page = page;
    this.steps = page.pictures.map(({ step }) => step);
    this.canvas = byId("picture");
  }

  async show(step) {
    const picture = this.page.pictures[nearestIndex(this.steps, step)];
    this.wanted = step;
    const image = await createImageBitmap(new Blob([picture.jpeg], { type: "image/jpeg" }));
    if (this.wanted === step) {
      this.draw(image, picture);
      this.describe(picture, step);
    }
    image.close();
  }

  draw(image, { tracks, is_loop }) {
    const scale = PICTURE_SIZE / Math.max(image.width, image.height);
    const width = (this.canvas.width = Math.round(scale * image.width));
    const height = (this.canvas.height = Math.round(scale * image.height));
    const context = this.canvas.getContext("2d");
    context.drawImage(image, 0, 0, width, height);
    context.lineWidth = 1.5;
    [COLORS.sequential, COLORS.loop].forEach((color, kind) => {
      const [tails, dots] = [new Path2D(), new Path2D()];
      is_loop.forEach((own, i) => {
        if (own !== kind) return;
        const ends = row(tracks, i, 4).map((value, k) => (value / 65535) * (k % 2 ? height : width));
        const [x, y, previousX, previousY] = ends;
        // Keyframes lie far apart, and whole tails would cover the picture.
        tails.moveTo(x + 0.2 * (previousX - x), y + 0.2 * (previousY - y));
        tails.lineTo(x, y);
        dots.moveTo(x + 4, y);
        dots.arc(x, y, 4, 0, 2 * Math.PI);
      });
      context.strokeStyle = context.fillStyle = color;
      context.stroke(tails);
      context.fill(dots);
      context.strokeStyle = "#0009";
      context.stroke(dots);
    });
  }

  describe(picture, step) {
    const { frame } = sourceOf(this.page, picture.step);
    byId("picture-legend").replaceChildren(
      element("span", {}, `${picture.step === step ? "Frame" : "Nearest picture: frame"} ${frame}`),
      legendKey("sequential", COLORS.sequential),
      legendKey("loop", COLORS.loop),
      ...(picture.has_tint ? [legendKey("left out", COLORS.rejected)] : []),
    );
  }
}
