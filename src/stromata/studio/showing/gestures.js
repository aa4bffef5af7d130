// The mouse and the keys on a picture. `emit` sends a gesture's name and its numbers, in shares of the picture's width.
(event) => {
  const picture = event.currentTarget, frame = picture.getBoundingClientRect();
  const place = (at) => [(at.clientX - frame.left) / frame.width, (at.clientY - frame.top) / frame.height];
  const pick = (point) => emit("pick", ...point, +picture.dataset.day);
  const PAUSE_MS = 50, LEAST_DRAG_PX = 4, KEY_STEP = 0.05, KEY_ZOOM = 1.5;

  if (event.type === "wheel") {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1); // A pinch comes with Ctrl.
    if (!picture.wheeling) picture.wheeling = { pixels: 0, timer: setTimeout(() => {
      emit("zoom", 2 ** Math.max(-3, Math.min(3, -picture.wheeling.pixels / 250)), ...place(event));
      picture.wheeling = null;
    }, PAUSE_MS) };
    picture.wheeling.pixels += pixels;
  } else if (event.type === "pointerdown" && event.button === 0) {
    let from = event, sent = 0;
    const send = (to) => {
      const way = [to.clientX - from.clientX, to.clientY - from.clientY];
      if (!sent && Math.hypot(...way) < LEAST_DRAG_PX) return;
      emit(event.shiftKey ? "pan" : "turn", ...way.map((pixels) => pixels / frame.width));
      [from, sent] = [to, to.timeStamp];
    };
    picture.setPointerCapture(event.pointerId);
    picture.onpointermove = (to) => to.timeStamp - sent > PAUSE_MS && send(to);
    picture.onpointerup = (to) => (send(to), sent || pick(place(event)));
    picture.onlostpointercapture = () => (picture.onpointermove = picture.onpointerup = null);
  } else if (event.type === "keydown" && !(event.ctrlKey || event.metaKey || event.altKey)) {
    const move = (right, down) => () => event.shiftKey && picture.dataset.turns
      ? emit("turn", right * KEY_STEP, down * KEY_STEP)
      : emit("pan", ...[right, down].map((way) => -way * KEY_STEP / (event.shiftKey ? 5 : 1)));
    const zoom = (factor) => () => emit("zoom", factor, 0.5, 0.5);
    const action = {
      ArrowLeft: move(-1, 0), ArrowRight: move(1, 0), ArrowUp: move(0, -1), ArrowDown: move(0, 1),
      "+": zoom(KEY_ZOOM), "=": zoom(KEY_ZOOM), "-": zoom(1 / KEY_ZOOM), 0: () => emit("fit"),
      PageUp: () => emit("slice", 1), PageDown: () => emit("slice", -1),
      Enter: () => emit("aim"), " ": () => emit("aim"), Escape: () => emit("unpick"),
    }[event.key];
    if (action) event.preventDefault(), action();
  }
}
