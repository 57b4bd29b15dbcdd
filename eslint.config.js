import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "tests/fuzz/"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "prefer-const": "error", "no-var": "error" } },
  { files: ["notary/server/page/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["tests/browser/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  // The name under which tests/lint-recipes passes the manual's code.
  { files: ["recipe.js"], languageOptions: { globals: globals.node } },
];
