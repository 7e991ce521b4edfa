package cache_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

// The small library and skipLibCheck keep a compilation short.
const typescriptProject = `
-- .gitignore --
dist
node_modules
*.tsbuildinfo
-- package.json --
{ "name": "lib", "scripts": { "build": "tsc -b" } }
-- tsconfig.json --
{
  "compilerOptions": {
    "incremental": true, "outDir": "dist", "rootDir": "src", "lib": ["es5"], "types": [], "skipLibCheck": true
  },
  "include": ["src"]
}
-- src/a.ts --
export const a = 1;
-- src/b.ts --
export const b = 1;
`

func TestTypeScriptFromAnyStart(t *testing.T) {
	for name, outputs := range map[string]string{
		"state declared": `[dirs: dist, files: "*.tsbuildinfo"]`, "state forgotten": "[dirs: dist]",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := harness.NewProject(t, typescriptProject)
			p.UseNPMTools("turbo")
			p.Write("nadle.config.yaml", "scripts: {build: {inputs: [git: true], outputs: "+outputs+"}}")
			for _, step := range []struct{ before, outcome, dist string }{
				{"git init -q; tsc -b", "DONE", "a.js b.js"},
				{"rm -r dist", "FROM-CACHE", "a.js b.js"},
				{"rm -r dist; echo 'export const a = 2;' > src/a.ts", "DONE", "a.js b.js"},
				{"rm -r dist *.tsbuildinfo", "FROM-CACHE", "a.js b.js"},
				{"rm -f *.tsbuildinfo; echo 'export const c = 1;' > src/c.ts", "DONE", "a.js b.js c.js"},
				{"rm src/b.ts", "DONE", "a.js c.js"},
				{"rm -r dist", "FROM-CACHE", "a.js c.js"},
				{"tsc -b; nadle --clean-cache; rm -r dist", "DONE", "a.js c.js"},
				{"touch -t 200001010000 dist/c.js; nadle build; echo 'export const a = 3;' > src/a.ts", "DONE", "a.js c.js"},
			} {
				p.Shell(step.before).Expect(t, 0)
				result := p.Run("build", "--reporter", "agent")
				expect(t, result, step.outcome)
				dist := strings.Join(strings.Fields(p.Shell("ls dist").Stdout), " ")
				if dist != step.dist || result.Stderr != "" {
					t.Fatalf("after %q, dist holds %q: %s", step.before, dist, result)
				}
			}
			if p.Shell("find dist -newer tsconfig.json").Stdout != "dist\ndist/a.js\n" {
				t.Error("an edit after a whole build was not compiled incrementally")
			}
		})
	}
}
