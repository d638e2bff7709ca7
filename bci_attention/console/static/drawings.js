import { svg } from "./dom.js";

const line = (points) => points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ");

/** A head from above, nose up. A poor electrode is a filled square, and a good one a ring. */
export function headMap(electrodes) {
  const size = Math.min(13, 62 / Math.sqrt(electrodes.length));
  const spread = 96 / Math.max(1, ...electrodes.map(({ place }) => Math.hypot(...place)));
  const marks = electrodes.map(({ name, status, place: [right, forward] }) =>
    svg("g", {
      class: status === "good" ? "good" : "bad",
      transform: `translate(${right * spread} ${-forward * spread})`,
      "font-size": size * 0.85,
    },
    status === "good"
      ? svg("circle", { r: size })
      : svg("rect", { x: -size, y: -size, width: 2 * size, height: 2 * size }),
    svg("text", {}, name)));
  const label = "The electrodes on the head, from above. Poor ones are listed next.";
  return svg("svg", { class: "head", viewBox: "-160 -130 320 248", role: "img", "aria-label": label },
    svg("path", { class: "skull", d: "M-13-112 0-127 13-112M-112-20c-17-4-17 44 0 40M112-20c17-4 17 44 0 40" }),
    svg("circle", { class: "skull", r: 114 }),
    svg("text", { x: -142, y: 4 }, "left"), svg("text", { x: 143, y: 4 }, "right"), marks);
}

export function trace(samplesUv, rangeUv) {
  const points = samplesUv.map((uv, index) => [index >> 1, -uv]);
  const viewBox = `0 ${-rangeUv} ${samplesUv.length / 2} ${2 * rangeUv}`;
  return svg("svg", { class: "trace", viewBox, preserveAspectRatio: "none" },
    svg("polyline", { class: "curve", points: line(points) }));
}

export function spectrum(hz, levelDb, modulatorsHz) {
  const [left, right, top, bottom] = [30, 350, 10, 130];
  const lowDb = 10 * Math.floor(Math.min(...levelDb) / 10);
  const highDb = Math.max(lowDb + 20, 10 * Math.ceil(Math.max(...levelDb) / 10));
  const x = (one) => left + ((right - left) * one) / hz.at(-1);
  const y = (db) => bottom - ((bottom - top) * (db - lowDb)) / (highDb - lowDb);
  const steps = (from, to, by) => Array.from({ length: (to - from) / by + 1 }, (_, n) => from + n * by);
  const label = `The spectrum, which is highest at ${hz[levelDb.indexOf(Math.max(...levelDb))].toFixed(0)} Hz.`;
  return svg("svg", { viewBox: "0 0 360 150", role: "img", "aria-label": label },
    steps(lowDb, highDb, highDb - lowDb > 60 ? 20 : 10).map((db) => [
      svg("line", { class: "rule", x1: left, x2: right, y1: y(db), y2: y(db) }),
      svg("text", { x: 13, y: y(db) + 4 }, db)]),
    steps(20, hz.at(-1), 20).map((one) => svg("text", { x: x(one), y: 146 }, `${one} Hz`)),
    modulatorsHz.filter((one) => one <= hz.at(-1)).map((one) =>
      svg("line", { class: "mark", x1: x(one), x2: x(one), y1: top, y2: bottom })),
    svg("polyline", { class: "curve", points: line(hz.map((one, n) => [x(one), y(levelDb[n])])) }));
}

/** A bar from the middle towards the ear that the evidence favours. */
export function lean(chanceOfRight) {
  const end = 100 * chanceOfRight;
  return svg("svg", { class: "lean", viewBox: "0 0 100 12", "aria-hidden": true },
    svg("path", { class: "rule", d: "M0 6H100" }),
    svg("rect", { x: Math.min(50, end), y: 2, width: Math.abs(end - 50), height: 8 }),
    svg("line", { x1: 50, x2: 50, y1: 0, y2: 12 }));
}
