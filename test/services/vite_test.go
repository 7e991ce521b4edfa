package services_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestVitestRunsAgainstViteAndAnAPI(t *testing.T) {
	p := newProject(t, `-- package.json --
{ "name": "shop", "scripts": { "api": "./serve api API_PORT", "web": "vite", "e2e": "vitest run" } }
-- nadle.config.yaml --
scripts:
  api: {inputs: [serve], service: {ports: API_PORT, ready: {port: API_PORT}}}
  web:
    dependsOn: api
    inputs: [index.html, main.ts]
    service: {ports: WEB_PORT, ready: {url: "http://127.0.0.1:${WEB_PORT}/"}}
  e2e: {dependsOn: web, inputs: [e2e.test.mjs], outputs: []}
-- vite.config.mjs --
const { WEB_PORT, API_PORT } = process.env;
export default {
  server: { host: "127.0.0.1", port: Number(WEB_PORT), proxy: { "/api": "http://127.0.0.1:" + API_PORT } },
  test: { globals: true, pool: "threads", testTimeout: 60_000 },
};
-- index.html --
<script type="module" src="/main.ts"></script>
-- main.ts --
export const price: number = 12;
-- e2e.test.mjs --
const get = async (path) => (await fetch("http://127.0.0.1:" + process.env.WEB_PORT + path)).text();
test("Vite compiles the page", async () => expect(await get("/main.ts")).toContain("price = 12"));
test("Vite reaches the API", async () => expect(await get("/api")).toBe("api"));
`)
	// Vite writes into node_modules, so the project gets its own, with links to the shared programs.
	p.Write("node_modules/.keep", "")
	check.NoError(t, os.Symlink(filepath.Join(harness.NodeModules(t, "vite"), ".bin"), p.Path("node_modules/.bin")))
	check.InOrder(t, p.run(0, "e2e"), "READY api", "READY web", "2 passed", "DONE e2e", "DONE web", "DONE api")
	p.expectGone("api.pid")
	check.Contains(t, p.run(0, "e2e"), "(done 0 up-to-date 1 unneeded 2)")
	p.Write("main.ts", "export const price: number = 13;\n")
	check.Contains(t, p.run(1, "e2e"), "price = 13", "FAILED e2e")
	p.expectGone("api.pid")
}
