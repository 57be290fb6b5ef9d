// Builds dist anew. That takes only the compiler, so a fresh clone is packed without installing
// the frameworks. Types are checked by `npm run lint`, which has them.

import { execSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";

const { packages } = JSON.parse(readFileSync("package-lock.json", "utf8"));
const compiler = "node_modules/typescript";
const tsc = existsSync(compiler)
  ? `node ${compiler}/bin/tsc`
  : `npm exec --yes --no-dry-run --no-global --package=typescript@${packages[compiler].version} -- tsc`;

rmSync("dist", { recursive: true, force: true });
execSync(`${tsc} --noCheck`, { stdio: "inherit" });

// A program that uses `require` has a framework's CommonJS classes, which differ from its others.
const commonJs = "--module commonjs --moduleResolution bundler --verbatimModuleSyntax false";
execSync(`${tsc} --noCheck ${commonJs} --outDir dist/cjs`, { stdio: "inherit" });
writeFileSync("dist/cjs/package.json", JSON.stringify({ type: "commonjs", sideEffects: false }));
