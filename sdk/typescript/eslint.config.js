import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

const nodeOnly = "The package also runs on edge runtimes and in browsers.";

export default defineConfig(
  { ignores: ["dist"] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    files: ["src/**"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      "no-restricted-imports": ["error", { patterns: [{ regex: "^node:", message: nodeOnly }] }],
      "no-restricted-globals": [
        "error",
        ...["Buffer", "process", "setImmediate"].map((name) => ({ name, message: nodeOnly })),
      ],
    },
  },
  {
    files: ["test/**", "build.js"],
    languageOptions: { globals: globals.node },
    rules: { "@typescript-eslint/no-explicit-any": "off" },
  },
);
