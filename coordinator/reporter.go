package coordinator

import (
	"context"
	"regexp"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// NamesAgentReporter reports whether the root config of the project around dir has a line that chooses the agent
// reporter. It goes by the text: after a usage error no config may run, since the wrong word may have been --sandbox.
func NamesAgentReporter(dir, configFile string) bool {
	p, err := project.Discover(context.Background(), dir, project.Options{ConfigFile: configFile, ReadOnly: true})
	if err != nil {
		return false
	}
	text, _ := textfile.Read(p.Workspaces[0].ConfigFile) // A config that cannot be read chooses nothing.
	return regexp.MustCompile(`(?m)^[^#/\n]*\breporter\b.*\bagent\b`).Match(text)
}
