//go:build linux

package sandbox

import (
	"regexp"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestAShortcutsCommandsAreConfinedInTurn(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
-- nadle.config.yaml --
configure:
  parallel: true
  continue: true
  shortcuts:
    ship: echo =one && nadle build && echo =three
    peek: cat ../outside/secret && nadle build
    away: cd lib && nadle build
tasks:
  build: { run: echo =two }
`)
	p.sh("rm nadle.config.mjs")
	said := regexp.MustCompile(`(?m)^=\w+`).FindAllString(p.run(0, "ship --sandbox --reporter agent"), -1)
	if strings.Join(said, "") != "=one=two=three" {
		t.Errorf("the commands said %v", said)
	}
	output := p.run(1, "peek --sandbox --reporter agent")
	check.Lacks(t, output, "pearls")
	check.Lacks(t, output, "=two")
	check.Contains(t, output, "REPRO nadle peek --sandbox")
	check.Contains(t, p.run(0, "peek"), "pearls")
	check.Contains(t, p.run(2, "away --sandbox"), "it needs a shell around nadle")
}
