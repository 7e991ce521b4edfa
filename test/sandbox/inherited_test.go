//go:build linux

package sandbox

import (
	"os"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestNoDescriptorIsInherited(t *testing.T) {
	onEachKernel(t, inYAML+`tasks:
  free: { run: "(cat <&9) 2> /dev/null || echo closed" }
  held: { run: "(cat <&9) 2> /dev/null || echo closed", sandbox: true }
`, func(t *testing.T, p *project) {
		for line, want := range map[string]string{"free": "pearls", "free --sandbox": "closed", "held": "closed"} {
			secret := check.Must(os.Open(p.Path("../outside/secret")))
			command := p.command(line + " --output-style=stream")
			command.ExtraFiles = []*os.File{9 - 3: secret}
			check.Contains(t, p.StartCommand(command).Wait().Expect(t, 0).Stdout, "\n"+want+"\n")
			check.NoError(t, secret.Close())
		}
	})
}

func TestInputsEnvSelectsTheSameVariablesAsForTheKey(t *testing.T) {
	t.Parallel()
	p := confinable(t, inYAML+`tasks:
  show: { run: env, inputs: [env: ["APP_*", "*_URL", "!APP_SECRET"]], outputs: [], sandbox: true }
`)
	p.Env = append(p.Env, "APP_NAME=one", "APP_SECRET=two", "DB_URL=three", "OTHER=four")
	output := p.run(0, "show")
	check.Contains(t, output, "APP_NAME=one", "DB_URL=three")
	check.Lacks(t, output, "APP_SECRET", "OTHER")
}

func TestSandboxTakesNoHitFromAnotherWorkTree(t *testing.T) {
	t.Parallel()
	p := confinable(t, inYAML+`tasks: { build: { run: "true", inputs: [], outputs: [] } }`+"\n")
	p.sh("git init -q; git add -A; git commit -qm first; git worktree add -q ../other; nadle build; nadle build --sandbox")
	check.Contains(t, p.sh("cd ../other; nadle build --sandbox --reporter agent"), "DONE build")
	check.Contains(t, p.sh("cd ../other; nadle build --reporter agent"), "FROM-CACHE build")
}
