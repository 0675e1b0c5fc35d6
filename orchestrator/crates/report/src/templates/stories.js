
// What follows draws the stories of the account over the diagram. Each decision also gets a still picture, since the
// two may lie too far apart for one axis.

const NOTE_CHARS = 60, CHAR_WIDTH = 7, NOTE_HEIGHT = 13, LEAST_LABELLED_WIDTH = 40;
const drawWithoutStories = draw;
let toldStories = scene.stories;

/** A label beside a place, on the first of `heights` at which it covers no other. */
function note(text, style, [px, heights], taken) {
  const short = text.length > NOTE_CHARS ? `${text.slice(0, NOTE_CHARS - 1)}…` : text, width = short.length * CHAR_WIDTH;
  const left = Math.max(LEFT + 2, Math.min(px - width / 2, RIGHT - width));
  const isFree = (top) => taken.every((box) => box.left > left + width || box.right < left || Math.abs(box.top - top) >= NOTE_HEIGHT);
  const top = heights.find(isFree);
  if (top === undefined) return [];
  taken.push({ left, right: left + width, top });
  return [shape("text", { class: `note ${style}`, x: left + width / 2, y: top, "text-anchor": "middle" }, short)];
}

function storyShapes(rows) {
  const taken = [], colour = (message) => (message.forged ? "forged" : hueOf(message.kind));
  const shownAt = (places) => places.map((place) => messages[place]).filter((message) => message && isInView(message) && passesFilters(message));
  const heard = shownAt(rows.map((step) => step.heard)), alsoHeard = shownAt(rows.flatMap((step) => step.also_heard));
  // The last step matters most, so it has the first claim to room.
  const deeds = rows.filter((step) => step.deeds && isInView(step)).sort((one, other) => other.at - one.at);
  const isWide = (message) => x(message.at) - x(message.sent) > LEAST_LABELLED_WIDTH;
  const middle = (message) => {
    const [x1, y1, x2, y2] = ends(message), height = (y1 + y2) / 2 + (message.from === message.to ? -5 : 4);
    return [(x1 + x2) / 2, [height, height - NOTE_HEIGHT, height + NOTE_HEIGHT]];
  };
  return [
    ...alsoHeard.map((message) => shape("path", { class: `told also ${colour(message)}`, d: segment(message) })),
    ...heard.map((message) => shape("path", { class: `told ${colour(message)}`, d: segment(message) })),
    ...deeds.map((step) => shape("circle", { class: "deed", cx: x(step.at), cy: y(step.node), r: 4 })),
    ...deeds.flatMap((step) => note(step.deeds, "", [x(step.at), [y(step.node) + 17, y(step.node) - 9]], taken)),
    ...heard.filter(isWide).flatMap((message) => note(message.label, `heard ${colour(message)}`, middle(message), taken)),
  ];
}

function gapShapes() {
  const [left, right] = scene.gap ? [Math.max(x(scene.gap[0]), LEFT), Math.min(x(scene.gap[1]), RIGHT)] : [0, 0];
  return left >= right ? [] : [
    shape("rect", { class: "gap", x: left, width: right - left, y: TOP, height: BOTTOM - TOP }),
    shape("text", { x: (left + right) / 2, y: TOP + 12, "text-anchor": "middle" }, "not kept"),
  ];
}

draw = () => {
  drawWithoutStories();
  svg.querySelector("svg").append(...gapShapes(), ...storyShapes(toldStories.flatMap((story) => story.rows)));
};

/** The time of a story's messages, and of the rows that lie not long before them. */
function spanOf({ rows }) {
  const end = rows.at(-1).at, sent = rows.flatMap((step) => [step.heard, ...step.also_heard]).map((place) => messages[place]?.sent ?? end);
  const length = Math.max(end - Math.min(...sent), scene.d / 5);
  const first = Math.min(end - length, ...rows.map((step) => step.at).filter((at) => at > end - 3 * length));
  const margin = (end - first) / 8;
  return [first - 2 * margin, end + margin];
}

function stillOf(story) {
  [view, toldStories] = [spanOf(story), [story]];
  const [from, to] = view;
  draw();
  // A restart may lie long before the messages.
  const taken = [], earlier = story.rows.filter((step) => step.at < from).reverse();
  svg.append(...earlier.flatMap((step) => note(`◀ ${step.deeds} at ${ms(step.at)}`, "", [LEFT, [y(step.node) - 6]], taken)));
  const still = shape("svg", { class: "story", viewBox: svg.getAttribute("viewBox"), role: "img", "aria-label": story.title }, ...svg.childNodes);
  const button = html("button", {}, "explore below");
  button.addEventListener("click", () => {
    look(from, to - from);
    svg.scrollIntoView({ block: "nearest" });
  });
  return [html("h3", {}, story.title, button), still];
}

function startStories() {
  // In a crowd only the culprit is shown at first, and a story needs its other nodes too.
  const boxes = document.querySelectorAll("#nodes input"), wasPicked = picked;
  scene.stories.flatMap((story) => story.rows).forEach((step) => boxes[step.node].checked || boxes[step.node].click());
  picked = null;
  const stills = scene.stories.filter((story) => story.stands_alone).flatMap(stillOf);
  if (stills.length) document.getElementById("stories").append(html("h2", {}, "The messages that led to each decision"), ...stills);
  // It opens on the steps, and not on a cycle in which little happened.
  const times = scene.stories.flatMap((story) => story.rows).map((step) => messages[step.heard]?.sent ?? step.at);
  const length = Math.max(scene.violation - Math.min(...times.filter((time) => time >= scene.window[0])), 2 * scene.d);
  scene.view = [Math.max(scene.violation - 1.2 * length, scene.window[0]), Math.min(scene.violation + 0.2 * length, scene.window[1])];
  [view, toldStories, picked] = [[...scene.view], scene.stories, wasPicked];
  draw();
}

startStories();
