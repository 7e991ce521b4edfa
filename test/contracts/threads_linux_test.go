package contracts_test

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// Only Node is under the limit, since the number of threads that nadle itself needs varies.
func TestANodeThatMayStartNoThreadEndsTheRun(t *testing.T) {
	t.Parallel()
	limited := "prlimit --nproc=1"
	if os.Getuid() == 0 {
		// The limit does not hold for root. The capability lets another user read root's copy of Node.
		limited = "setpriv --reuid=54321 --inh-caps=+dac_override --ambient-caps=+dac_override " + limited
	}
	if output, err := exec.Command("sh", "-c", limited+" true").CombinedOutput(); err != nil {
		t.Skipf("This needs prlimit, and for root setpriv and ambient capabilities: %s", output)
	}
	p := harness.NewProject(t, fmt.Sprintf(`-- package.json --
{ "name": "shop" }
-- nadle.config.mjs --
-- limited/node --
#!/bin/sh
exec %s %q "$@"
`, limited, check.Must(exec.LookPath("node"))))
	result := p.Shell(`PATH="$PWD/limited:$PATH" nadle --list --reporter=agent`).Expect(t, 1)
	check.Contains(t, result.Stderr, "Cannot run the configs: the node on PATH was killed by SIGABRT", "uv_thread_create")
}
