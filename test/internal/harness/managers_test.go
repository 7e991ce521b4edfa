package harness

import (
	"strings"
	"testing"
)

func TestEachManagerIsTheVersionThatItsNameSays(t *testing.T) {
	for _, name := range Managers() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := NewProject(t)
			result := p.Shell(p.UseManager(name) + " --version")
			if _, major, _ := strings.Cut(name, "-"); result.Code != 0 || !strings.HasPrefix(result.Stdout, major) {
				t.Errorf("got %+v", result)
			}
		})
	}
}
