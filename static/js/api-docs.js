// Swagger UI's own layout puts a second <main> inside ours, and skips a level of headings.
const layout = ({ React: { createElement: element } }) => ({
  components: {
    Layout({ getComponent, specSelectors }) {
      const part = (name) => element(getComponent(name, true));
      const parts = specSelectors.loadingStatus() === "success" ? [
        part("InfoContainer"),
        element("header", { className: "routes" }, element("h2", null, "Routes"), part("AuthorizeBtnContainer")),
        part("operations"),
        part("Models"),
      ] : [];
      return element("div", { className: "swagger-ui" }, element(getComponent("SvgAssets")), part("errors"), ...parts);
    },
  },
});

SwaggerUIBundle({
  url: "/openapi.json",
  dom_id: "#swagger",
  plugins: [layout],
  layout: "Layout",
  validatorUrl: null, // it would call another host
  defaultModelsExpandDepth: 0,
});
