// NiceGUI renders the whole page again for any change, as for each frame of a run. What is in here is left out of that.
const Contents = {
  props: ["draw"],
  render() {
    return this.draw();
  },
};

export default {
  methods: {
    draw() {
      return this.$slots.default();
    },
  },
  render() {
    return Vue.h("div", [Vue.h(Contents, { draw: this.draw })]);
  },
};
