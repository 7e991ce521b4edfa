import fs from "node:fs/promises";
import http from "node:http";
import path from "node:path";
import { Inputs, Outputs, tasks } from "nadle";

interface Recipe {
  title: string;
  ingredients: string[];
}

const text = (value: string): string => value.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

const section = ({ title, ingredients }: Recipe): string =>
  `<h2>${text(title)}</h2><ul>${ingredients.map((line) => `<li>${text(line)}</li>`).join("")}</ul>`;

// A function runs in a Node process that a worker supervises.
tasks.register("build", {
  group: "build",
  description: "Render the page",
  inputs: Inputs.dirs("src"),
  outputs: Outputs.dirs("dist"),
  async run({ context }) {
    const at = (file: string): string => path.join(context.workingDir, file);
    const recipes: Recipe[] = JSON.parse(await fs.readFile(at("../recipes/dist/recipes.json"), "utf8"));
    const template = await fs.readFile(at("src/index.html"), "utf8");
    const page = template.replace("<!-- recipes -->", () => recipes.map(section).join("\n"));
    await fs.mkdir(at("dist"), { recursive: true });
    await fs.writeFile(at("dist/index.html"), page);
    context.logger.log("Rendered dist/index.html");
  },
});

// A service keeps running. `nadle site:serve` runs it until Ctrl-C, and with --watch restarts it after each rebuild.
tasks.register("serve", {
  description: "Serve the page on a free port",
  dependsOn: "build",
  inputs: [],
  service: { ports: ["SITE_PORT"], ready: { port: "SITE_PORT" } },
  async run({ context }) {
    const page = await fs.readFile(path.join(context.workingDir, "dist/index.html"));
    http.createServer((_, response) => response.end(page)).listen(Number(process.env.SITE_PORT), "127.0.0.1");
  },
});

// The server starts only if this is not cached, and stops when it has ended.
tasks.register("test", {
  description: "Check the page that is served",
  dependsOn: "serve",
  inputs: [],
  outputs: [],
  async run() {
    const page = await (await fetch(`http://127.0.0.1:${process.env.SITE_PORT}`)).text();
    if (!page.includes("Pancakes")) throw new Error("The page lacks the pancakes.");
  },
});
